import { registerBenches } from "./_measure.ts";
import { SCENARIOS } from "./scenarios.ts";

registerBenches(SCENARIOS);

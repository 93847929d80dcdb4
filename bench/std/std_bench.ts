import { registerBenches } from "../_measure.ts";
import { STD_SCENARIOS } from "./scenarios.ts";

registerBenches(STD_SCENARIOS);

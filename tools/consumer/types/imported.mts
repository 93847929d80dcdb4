// A class with private fields is one type only if both kinds of module see one declaration of it.

import type { Observer } from "@sentinel-ts/sentinel";
import { observer } from "./required.cjs";

export const same: Observer = observer;

import { Observer } from "@sentinel-ts/sentinel";

export const observer = new Observer();

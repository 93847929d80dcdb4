// @ts-nocheck: it is untyped, and plain `deno test` loads it.
import { policyContract } from "./_contract.ts";
import { subjects } from "./_subjects.ts";

for (const subject of subjects) policyContract(subject);

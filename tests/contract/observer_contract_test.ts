import { policyContract } from "./_contract.ts";
import { subjects } from "./_observer_subjects.ts";

for (const subject of subjects) policyContract(subject);

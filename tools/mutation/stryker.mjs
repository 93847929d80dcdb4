// Here, so that Node finds the package in this folder's node_modules.
export { Instrumenter } from "@stryker-mutator/instrumenter";

// Here, so that Node finds the package in this folder's node_modules.
export { Stryker } from "@stryker-mutator/core";

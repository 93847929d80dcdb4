// The one file that loads prom-client. It gives the root entry the very classes of `./observer`,
// with prom-client's own registry as their default.
//
// They are aliases, not re-exports: the package says that it has no side effects, so a bundler
// would look through a re-export and drop this file. This way it is kept when one of them is used.

// deno-lint-ignore-file no-unused-vars -- the rule overlooks that an alias is exported

import { register } from "prom-client";
import { setDefaultRegistry } from "./metrics/_registry.ts";
import * as entry from "./mod.ts";

setDefaultRegistry(register);

export import metricsHandler = entry.metricsHandler;
export import Observer = entry.Observer;
export import PolicyMetrics = entry.PolicyMetrics;
export import VecObserver = entry.VecObserver;

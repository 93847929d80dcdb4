import { compose } from "../policy/compose.ts";
import { Timeout } from "../policy/timeout.ts";
import type { Policy } from "../internal/types.ts";
import { Retry } from "../retry/retry.ts";

export const DEFAULT_POLICY: Policy = compose(new Retry(), new Timeout(30_000));

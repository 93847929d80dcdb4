import { RETRY_AFTER_MS_HEADER } from "../../internal/wire.ts";
import {
  type HeaderSource,
  parseHttpDate,
  parseNumber,
  valueOf,
  waitOf,
  waitUntil,
} from "./_header_values.ts";

/** Of Sentinel, OpenAI and Anthropic, of Azure, and of AWS. */
const IN_MILLISECONDS = [RETRY_AFTER_MS_HEADER, "x-ms-retry-after-ms", "x-amz-retry-after"];

/** The wait that a response asks for, in ms, or `undefined` if it names none or only junk. */
export function askedWait(headers: HeaderSource): number | undefined {
  // Servers that send both round Retry-After to seconds.
  for (const name of IN_MILLISECONDS) {
    const ms = parseNumber(valueOf(headers, name));
    if (ms !== undefined) return waitOf(ms, 1);
  }

  const value = valueOf(headers, "retry-after");
  const seconds = parseNumber(value);
  if (seconds !== undefined) return waitOf(seconds, 1_000);
  const date = parseHttpDate(value);
  return date === undefined ? undefined : waitUntil(date, headers);
}

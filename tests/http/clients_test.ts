import assert from "node:assert/strict";
import { test } from "node:test";
import ky from "ky";
import createClient from "openapi-fetch";
import { createFetch } from "../../http/mod.ts";
import { quickly, withServer } from "./_server.ts";

const fetch = createFetch({ policy: quickly() });
const ANSWERS = [503, (response) => response.end('{"id":1}')];
const bodiesOf = (requests) => requests.map(({ body }) => String(body));

test("ky sends through it", () =>
  withServer(ANSWERS, async ({ url, requests }) => {
    assert.deepEqual(await ky.put(url, { fetch, retry: 0, json: [1] }).json(), { id: 1 });
    assert.deepEqual(bodiesOf(requests), ["[1]", "[1]"]);
  }));

test("openapi-fetch sends through it", () =>
  withServer(ANSWERS, async ({ url, requests }) => {
    const { data } = await createClient({ baseUrl: url, fetch }).PUT("/users", { body: [1] });
    assert.deepEqual([data, bodiesOf(requests)], [{ id: 1 }, ["[1]", "[1]"]]);
  }));

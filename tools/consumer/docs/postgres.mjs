// As much of PostgreSQL's wire protocol as pg needs for a statement with parameters.

import { Buffer } from "node:buffer";
import { once } from "node:events";
import { createServer } from "node:net";

function message(type, body = "") {
  const bytes = Buffer.from(`${type}\0\0\0\0${body}`, "latin1");
  bytes.writeInt32BE(bytes.length - 1, 1);
  return bytes;
}

const READY = message("Z", "I");

/** Its `answers` are "ok", "cut" or an error's code: one for each statement, and the last for ever. */
export async function mockPostgres(t) {
  const mock = { answer: (...answers) => Object.assign(mock, { answers, statements: 0 }) };

  function reply(socket) {
    const answer = mock.answers[Math.min(++mock.statements, mock.answers.length) - 1];
    if (answer === "cut") return socket.destroy();
    const outcome = answer === "ok"
      ? [message("1"), message("2"), message("n"), message("C", "UPDATE 1\0")]
      : [message("E", `SERROR\0C${answer}\0MError ${answer}\0\0`)];
    socket.write(Buffer.concat([...outcome, READY]));
  }

  const server = createServer((socket) => {
    let unread = Buffer.alloc(0);
    // Only the first message has no byte for its type.
    let typeLength = 0;
    socket.on("error", () => {}).on("data", (data) => {
      unread = Buffer.concat([unread, data]);
      while (unread.length >= typeLength + 4) {
        const length = typeLength + unread.readInt32BE(typeLength);
        if (unread.length < length) return;
        if (typeLength === 0) socket.write(Buffer.concat([message("R", "\0\0\0\0"), READY]));
        else if (unread.toString("latin1", 0, 1) === "S") reply(socket);
        unread = unread.subarray(length);
        typeLength = 1;
      }
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => void server.close());
  mock.url = `postgres://test@127.0.0.1:${server.address().port}/test?sslmode=disable`;
  return mock;
}

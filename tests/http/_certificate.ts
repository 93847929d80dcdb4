import { Buffer } from "node:buffer";
import { generateKeyPairSync, sign } from "node:crypto";

function der(tag, ...parts) {
  const body = Buffer.concat(parts);
  const { length } = body;
  const size = length < 128
    ? [length]
    : length < 256
    ? [0x81, length]
    : [0x82, length >> 8, length];
  return Buffer.concat([Buffer.from([tag, ...size]), body]);
}

const sequence = (...parts) => der(0x30, ...parts);
const hex = (text) => Buffer.from(text, "hex");
const time = (text) => der(0x17, Buffer.from(text));

/** A fresh key and a certificate that it has signed itself, which nobody trusts. */
export function selfSigned() {
  const { privateKey, publicKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  const ecdsaWithSha256 = sequence(der(6, hex("2a8648ce3d040302")));
  const name = sequence(der(0x31, sequence(der(6, hex("550403")), der(12, Buffer.from("test")))));
  const signed = sequence(
    der(0xa0, der(2, hex("02"))),
    der(2, hex("01")),
    ecdsaWithSha256,
    name,
    sequence(time("200101000000Z"), time("490101000000Z")),
    name,
    publicKey.export({ type: "spki", format: "der" }),
    // For 127.0.0.1, so that a client which is given the certificate can trust it.
    der(
      0xa3,
      sequence(sequence(der(6, hex("551d11")), der(4, sequence(der(0x87, hex("7f000001")))))),
    ),
  );
  const signature = der(3, hex("00"), sign("sha256", signed, privateKey));
  const text = sequence(signed, ecdsaWithSha256, signature).toString("base64");
  return {
    key: privateKey.export({ type: "pkcs8", format: "pem" }),
    cert: ["-----BEGIN CERTIFICATE-----", ...text.match(/.{1,64}/g), "-----END CERTIFICATE-----\n"]
      .join("\n"),
  };
}

import { expect, test } from "vitest";
import { parseBucketUrl } from "./bucket-url.js";

test.for([
  ["s3://data", {}, { url: "https://data.s3.us-east-1.amazonaws.com", prefix: "", accessKeyId: "" }],
  ["s3://a.b/x/y?region=eu-west-1", {}, { url: "https://s3.eu-west-1.amazonaws.com/a.b", prefix: "x/y/" }],
  [
    "s3://data",
    { AWS_ENDPOINT_URL: "http://s3.test:9000/", AWS_ACCESS_KEY_ID: "id", AWS_SECRET_ACCESS_KEY: "key" },
    { url: "http://s3.test:9000/data", secretAccessKey: "key" },
  ],
  [
    "https://id:a%2Fb@s3.test/data/p/",
    { AWS_ACCESS_KEY_ID: "other" },
    { url: "https://s3.test/data", prefix: "p/", accessKeyId: "id", secretAccessKey: "a/b" },
  ],
])("%s", ([text, env, settings]) => expect(parseBucketUrl(text, env)).toMatchObject(settings));

test.for([
  "data",
  "ftp://id:hush@s3.test/b",
  "https://id:hush@s3.test",
  "https://id:hush%@s3.test/b",
  "s3://b?hush=1",
  "https://hush@s3.test/b",
  "s3://b/a%20b",
])("%s is refused, and not repeated", (text) =>
  expect(() => parseBucketUrl(text, {})).toThrow(/^cannot use --bucket-url: (?!.*hush)/),
);

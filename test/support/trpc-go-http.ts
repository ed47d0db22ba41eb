// Requests that a listener with `profile: trpc-go` must answer as tRPC-Go's own HTTP service does.
import { gunzipSync, gzipSync } from "node:zlib";
import { dataPath } from "./files.ts";

export const FORMS_SCHEMA = { proto: { paths: [dataPath("protos/forms")] }, expose: true };
/** What the real service has answered. The interop suite writes this file, and fails if it is out of date. */
export const RECORDED = "trpc-go-http.json";

const [JSON_TYPE, FORM] = ["application/json", "application/x-www-form-urlencoded"];
const get = (query, method = "Echo", headers = {}) => ({
  verb: "GET",
  url: `/forms.Forms/${method}?${query}`,
  headers,
});
const post = (type, body, { method = "Echo", verb = "POST", headers = {} } = {}) => ({
  verb,
  url: `/forms.Forms/${method}`,
  headers: { ...(type && { "content-type": type }), ...headers },
  body: Buffer.from(body),
});
const made = (message) => post(FORM, `text=${encodeURIComponent(JSON.stringify(message))}`, { method: "Make" });
const failing = (count, flag = false, text = "no") =>
  post(JSON_TYPE, JSON.stringify({ count, flag, text }), { method: "Fail" });
const part = ([name, value, file]) =>
  `--b\r\ncontent-disposition: form-data; name="${name}"${file ? `; filename="${file}"` : ""}\r\n\r\n${value}\r\n`;
const multipart = (parts, method) =>
  post("multipart/form-data; boundary=b", `${parts.map(part).join("")}--b--\r\n`, { method });
const GZIP = { headers: { "content-encoding": "gzip" } };
const SENT = { "trpc-caller": "trpc.a.b.C", "trpc-trans-info": '{"app-a":"eA==","appB":"not base64"}' };

const PARAMETERS = [
  ...[
    "",
    "text=hi&_=123",
    "text=a+b%26%E4%B8%AD",
    "text=a&text=b",
    "text",
    "TEXT=a",
    "orderId=1",
    "order_id=-9007199254740993",
  ],
  ...["count=", "count=%2B7", "count=007", "count=0x10", "count=0x10&TEXT=a&size=010", "count=many", "count=1.5"],
  ...[
    "count=2147483648",
    "size=-1",
    "count=x&text=a&text=b",
    "limit=0",
    "limit=",
    "state=1",
    "state=9",
    "state=STATE_PAID",
  ],
  ...[
    "flag=on",
    "flag=",
    "flag=T",
    "flag=maybe",
    "price=1e21&ratio=0.1",
    "price=.5&ratio=-inf",
    "price=1e999",
    "ratio=x",
  ],
  ...["signature=0&signature=255", "signature=abc", "signature=12", "signature[1]=7", "blobs[0]=1&blobs[0]=2"],
  ...["tags=a&tags=b", "tags[]=a&tags[]=b", "tags[2]=c&tags[0]=a", "tags=a&tags[1]=b", "tags[x]=a", "tags[10000]=a"],
  ...["numbers=1&numbers=&numbers=-3", "numbers=1&numbers=0x2", "numbers=1,2", "labels[a]=1&labels[b.c]=2", "labels=x"],
  ...[
    "labels.a=1",
    "by_id[7].text=a",
    "by_id[x].text=a",
    "inner.text=a&inner.inner.count=2",
    "inner[text]=a",
    "inner=a",
  ],
  ...[
    "inner.count=x&text=a",
    "inner=a&count=0x1",
    "items[1].text=a&items[1].tags=x&items[1].tags=y",
    "items[0].none=1",
  ],
  ...[
    "card_no=1",
    "at.seconds=60&at.nanos=5000000",
    "at=2020-01-01T00:00:00Z",
    "text=a&x[=1",
    "text=a;count=1",
    "text=100%",
  ],
];

export const GO_REQUESTS = {
  ...Object.fromEntries(PARAMETERS.map((query) => [`GET ?${query}`, get(query)])),
  ...Object.fromEntries(PARAMETERS.map((form) => [`the form ${form}`, post(FORM, form)])),
  "a GET with a Content-Type": get("text=a", "Echo", { "content-type": "application/proto" }),
  "a form with a charset": post(`${FORM}; charset=UTF-8`, "text=a"),
  "JSON labelled as a form": post(FORM, '{"text":"a"}'),
  "a form that is answered with a oneof": made({ card_no: "", inner: { other2sheet: { tags: ["a"] } } }),
  "a form that is answered with nested lists": made({
    blobs: ["AAE=", "", "/w=="],
    inner: { tags: ["b", "a"], signature: "AQI=" },
    items: [{}, { numbers: [0, -1], signature: "AQI=", limit: 0, blobs: ["AQ=="] }],
    labels: { "中 &": "", "😀": "*~", "～": "'" },
    by_id: { "-1": { tags: ["x"] }, 2: {} },
  }),
  "a form that is answered with floats": made({
    items: [1e-7, 123456789.125, 1e23, "NaN", "-Infinity", 16777217].map((price) => ({ price, ratio: price })),
  }),
  "a multipart form": multipart([
    ["text", "中"],
    ["COUNT", "0x10"],
    ["tags", "a"],
    ["tags", "b"],
    ["inner.text", "x"],
  ]),
  "a multipart form with a file": multipart([
    ["text", "a"],
    ["signature", "bytes", "a.bin"],
  ]),
  "a multipart form with a query": multipart([["tags", "body"]], "Echo?count=3&tags=query"),
  "a multipart form that does not fit": multipart([
    ["text", "a"],
    ["text", "b"],
  ]),
  JSON: post(JSON_TYPE, '{"text":"a","orderId":"7","state":"STATE_PAID","items":[{}],"card_no":"1"}'),
  "JSON with a charset": post(`${JSON_TYPE};charset=utf-8`, '{"text":"中"}'),
  "JSON under a longer type": post("application/json-patch+json", '{"text":"a"}'),
  "JSON with a query": post(JSON_TYPE, '{"text":"a"}', { method: "Echo?count=1" }),
  "JSON with an unknown field": post(JSON_TYPE, '{"none":1}'),
  "JSON that is cut short": post(JSON_TYPE, '{"text":'),
  "an empty body": post(JSON_TYPE, ""),
  "no Content-Type": post(undefined, '{"text":"a"}'),
  "an unknown Content-Type": post("text/plain", '{"text":"a"}'),
  ...Object.fromEntries(
    ["proto", "protobuf", "x-protobuf", "pb"].map((name) => [
      `application/${name}`,
      post(`application/${name}`, "\n\x01a"),
    ]),
  ),
  "damaged protobuf": post("application/proto", "\n\x05a"),
  ...Object.fromEntries(
    ["application/x-protobuf", "text/event-stream", "application/json, text/event-stream"].map((accept) => [
      `Accept: ${accept}`,
      post(JSON_TYPE, '{"text":"a"}', { headers: { accept } }),
    ]),
  ),
  "Accept-Encoding": post(JSON_TYPE, `{"text":"${"a".repeat(1100)}"}`, { headers: { "accept-encoding": "gzip" } }),
  "gzip JSON": post(JSON_TYPE, gzipSync('{"text":"a"}'), GZIP),
  "a gzip form": post(FORM, gzipSync("text=a"), GZIP),
  "gzip that fails": post(JSON_TYPE, gzipSync('{"count":7,"text":"no"}'), { ...GZIP, method: "Fail" }),
  "damaged gzip": post(JSON_TYPE, "{}", GZIP),
  "an unknown coding": post(JSON_TYPE, '{"text":"a"}', { headers: { "content-encoding": "br" } }),
  ...Object.fromEntries(
    ["PUT", "PATCH", "DELETE", "OPTIONS"].map((verb) => [verb, post(JSON_TYPE, '{"text":"a"}', { verb })]),
  ),
  HEAD: { ...get("text=a"), verb: "HEAD" },
  ...Object.fromEntries(
    [10001, -1, 1, 12, 22, 41, 141, 999].map((code) => [`the business code ${code}`, failing(code)]),
  ),
  ...Object.fromEntries(
    [2, 11, 21, 22, 23, 31, 51, 101].map((code) => [`the framework code ${code}`, failing(code, true)]),
  ),
  "an error of two lines": failing(7, false, "库存 100%\r\nsecond"),
  "a failing form": post(FORM, "count=7&text=no", { method: "Fail" }),
  "a failing GET": get("count=7&text=no", "Fail", SENT),
  "an unknown method": post(JSON_TYPE, "{}", { method: "Missing" }),
  metadata: get("", "Inspect", SENT),
  "damaged metadata": get("", "Echo", { "trpc-trans-info": '{"a":1}' }),
  "malformed numbers": get("text=a", "Echo", { "trpc-timeout": "soon", "trpc-message-type": "x" }),
  "a one-way call": get("text=a", "Echo", { "trpc-call-type": "1" }),
};

const COMPARED = ["content-type", "content-encoding", "x-content-type-options", "trpc-ret", "trpc-func-ret"];

/** All of an answer that must be the same. The framework words its own errors, so there only the message's presence counts. */
export function comparable({ status, headers, bytes }, { url }) {
  const body = (headers["content-encoding"] && bytes.length > 0 ? gunzipSync(bytes) : bytes).toString("latin1");
  const { "trpc-error-msg": message, "trpc-trans-info": metadata } = headers;
  return {
    status,
    ...Object.fromEntries(COMPARED.flatMap((name) => (name in headers ? [[name, headers[name]]] : []))),
    ...(message !== undefined && { message: url.includes("/Fail") ? Buffer.from(message, "latin1").toString() : true }),
    ...(metadata && { metadata: Object.fromEntries(Object.entries(JSON.parse(metadata)).sort()) }),
    body: body.startsWith("{") ? JSON.stringify(sorted(JSON.parse(Buffer.from(body, "latin1")))) : body,
  };
}

function sorted(value) {
  if (Array.isArray(value)) return value.map(sorted);
  if (value === null || typeof value !== "object") return value;
  return Object.fromEntries(
    Object.keys(value)
      .sort()
      .map((key) => [key, sorted(value[key])]),
  );
}

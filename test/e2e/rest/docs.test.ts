import { expect, test } from "vitest";
import { playSession } from "../../support/session.ts";

test.each(["rest.md", "validation.md"])("the session in %s goes as it is printed", async (page) => {
  const { printed, promised, warnings } = await playSession(page);
  expect(promised).not.toEqual([]);
  expect([printed, warnings]).toEqual([promised, []]);
});

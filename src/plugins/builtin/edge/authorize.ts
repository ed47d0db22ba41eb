import { z } from "zod";
import type { Answer, Hooks, Identity, Plugin } from "../../../api/plugin.ts";
import { listOf, text } from "../../../config/fields.ts";

const props = z
  .object({ scopes: listOf(text), claims: z.record(z.string(), listOf(text)), consumers: listOf(text) })
  .partial();

/** A scope as RFC 6749 has it, which also keeps a scope from ending the quotes of WWW-Authenticate. */
const SCOPE: RegExp = /^[\x21\x23-\x5b\x5d-\x7e]+$/;
const UNIDENTIFIED: Answer = { status: 403, error: { message: "the caller has not been identified" } };
const REFUSAL: Answer = { status: 403, error: { message: "this caller may not make this call" } };

export const authorize: Plugin<z.output<typeof props>> = {
  name: "authorize",
  props,
  guards: true,
  needsIdentity: true,
  create({ scopes: written, claims = {}, consumers }, setup): Hooks {
    const wantedClaims = Object.entries(claims);
    if (written === undefined && consumers === undefined && wantedClaims.length === 0)
      setup.fail("expected scopes, claims or consumers, such as scopes: [notes.write]");
    const scopes = (written ?? []).flatMap((each) => each.trim().split(/ +/));
    if (written?.length === 0 || !scopes.every((scope) => SCOPE.test(scope)))
      setup.fail("expected scopes such as [notes.write], each in ASCII and without quotes", "scopes");
    const lacksScope: Answer = {
      status: 403,
      headers: { "www-authenticate": `Bearer error="insufficient_scope", scope="${scopes.join(" ")}"` },
      error: { message: `this call needs the scope${scopes.length === 1 ? "" : "s"} ${scopes.join(", ")}` },
    };
    const allowedConsumers = consumers && new Set<string | undefined>(consumers.filter((name) => name !== ""));
    return {
      before({ identity }): Answer | undefined {
        if (identity === undefined) return UNIDENTIFIED;
        if (allowedConsumers?.has(identity.consumer) === false) return REFUSAL;
        for (const [name, allowed] of wantedClaims)
          if (!textsOf(claimOf(identity, name)).some((value) => value !== "" && allowed.includes(value)))
            return REFUSAL;
        if (scopes.length === 0) return undefined;
        const granted = scopesOf(identity);
        return scopes.every((scope) => granted.includes(scope)) ? undefined : lacksScope;
      },
    };
  },
};

/** Issuers write `scope` or `scp`, as a list or with spaces between. */
function scopesOf({ claims }: Identity): string[] {
  return [claims?.scope, claims?.scp].flatMap((claim) =>
    typeof claim === "string" ? claim.split(" ") : textsOf(claim),
  );
}

/** Looks a claim up by its whole name first, since names such as `https://shop.example/roles` have dots. */
function claimOf({ claims }: Identity, name: string): unknown {
  return ownMember(claims, name) ?? name.split(".").reduce<unknown>(ownMember, claims);
}

function ownMember(value: unknown, key: string): unknown {
  return typeof value === "object" && value !== null
    ? Object.getOwnPropertyDescriptor(Array.isArray(value) ? { ...value } : value, key)?.value
    : undefined;
}

/** The values of a claim that a prop can name: a scalar, or the scalars of a list. */
function textsOf(claim: unknown): string[] {
  return [claim].flat().flatMap((each) => (["string", "number", "boolean"].includes(typeof each) ? String(each) : []));
}

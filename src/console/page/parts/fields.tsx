import type { ComponentChildren, VNode } from "preact";
import { Icon } from "./icon.tsx";

const VERBS: readonly string[] = ["GET", "POST", "PUT", "PATCH", "DELETE", "HEAD", "OPTIONS"];
/** Paths, names and code are no prose. */
const VERBATIM = { spellcheck: false, autocomplete: "off", autocapitalize: "off" } as const;

interface InputBinding {
  readonly label: string;
  readonly value: string;
  onValue(value: string): void;
}

interface TextProps extends InputBinding {
  readonly placeholder?: string;
  readonly hint?: ComponentChildren;
  readonly list?: string;
  readonly required?: boolean;
}

/** Ctrl-Enter submits it from anywhere, a text area too. */
export function Form({ onSubmit, ...props }: { class?: string; onSubmit(): void; children: ComponentChildren }): VNode {
  return (
    <form
      {...props}
      onSubmit={(event) => {
        event.preventDefault();
        onSubmit();
      }}
      onKeyDown={(event) => {
        if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
        event.preventDefault();
        event.currentTarget.requestSubmit();
      }}
    />
  );
}

/** A text input whose label is for screen readers only. */
export function TextInput({ label, onValue, hint, list = "", ...props }: TextProps): VNode {
  return (
    <input
      {...VERBATIM}
      {...props}
      type="text"
      {...(list === "" ? {} : { list })}
      class="mono"
      aria-label={label}
      onInput={({ currentTarget }) => onValue(currentTarget.value)}
    />
  );
}

export function TextField(props: TextProps): VNode {
  return (
    <Field label={props.label} hint={props.hint}>
      <TextInput {...props} />
    </Field>
  );
}

export function CodeField({
  label,
  hint,
  onValue,
  rows,
  ...props
}: InputBinding & Pick<TextProps, "hint" | "placeholder"> & { rows: number }): VNode {
  const lines = props.value.split("\n").length;
  return (
    <Field label={label} hint={hint}>
      <textarea
        {...VERBATIM}
        {...props}
        class="mono"
        aria-label={label}
        rows={Math.min(18, Math.max(rows, lines))}
        onInput={({ currentTarget }) => onValue(currentTarget.value)}
      />
    </Field>
  );
}

export function Field({
  label,
  hint,
  children,
}: {
  label: string;
  hint?: ComponentChildren;
  children: ComponentChildren;
}): VNode {
  return (
    // biome-ignore lint/a11y/noLabelWithoutControl: the control is among the children
    <label class="field">
      <span class="label">{label}</span>
      {children}
      {hint && <span class="hint">{hint}</span>}
    </label>
  );
}

export function Search({ label, value, onValue }: InputBinding): VNode {
  return (
    <span class="search">
      <Icon name="search" />
      <input
        {...VERBATIM}
        type="search"
        aria-label={label}
        placeholder={label}
        value={value}
        onInput={({ currentTarget }) => onValue(currentTarget.value)}
      />
      {value === "" && <kbd>/</kbd>}
    </span>
  );
}

export function Select({ label, value, onValue, options }: InputBinding & { options: readonly string[] }): VNode {
  return (
    <select
      class="mono"
      aria-label={label}
      value={value}
      onChange={({ currentTarget }) => onValue(currentTarget.value)}
    >
      {[...new Set([...options, value])].map((option) => (
        <option key={option}>{option}</option>
      ))}
    </select>
  );
}

export function VerbSelect(props: Omit<InputBinding, "label">): VNode {
  return <Select {...props} label="Verb" options={VERBS} />;
}

export function Segments<Name extends string>(props: {
  label: string;
  names: readonly Name[];
  value: Name;
  onValue(name: NoInfer<Name>): void;
}): VNode {
  return (
    <fieldset class="segments" aria-label={props.label}>
      {props.names.map((name) => (
        <button key={name} type="button" aria-pressed={name === props.value} onClick={() => props.onValue(name)}>
          {name}
        </button>
      ))}
    </fieldset>
  );
}

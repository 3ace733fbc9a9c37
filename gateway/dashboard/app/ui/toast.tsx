import type { JSX } from "preact";
import { Icon } from "./icon.js";
import { sentence } from "./states.js";
import { Store, useStore } from "./store.js";

const SHOWN = { most: 4, goodMs: 4000, badMs: 12_000 };

const toasts = new Store<{ id: number; text: string; isBad: boolean }[]>([]);
let lastId = 0;

export function toast(text: string, isBad = false): void {
  const id = ++lastId;
  toasts.set([...toasts.value, { id, text, isBad }].slice(-SHOWN.most));
  setTimeout(
    () => toasts.set(toasts.value.filter((one) => one.id !== id)),
    isBad ? SHOWN.badMs : SHOWN.goodMs,
  );
}

export function toastError(error: unknown): void {
  toast(sentence(error), true);
}

export function Toasts(): JSX.Element {
  return (
    <div class="toasts" role="status">
      {useStore(toasts).map(({ id, text, isBad }) => (
        <div key={id} class={isBad ? "toast bad" : "toast"}>
          <Icon name={isBad ? "alert" : "check"} /> <span>{text}</span>
        </div>
      ))}
    </div>
  );
}

import type { JSX } from "preact";

const PATHS = {
  alert: "M12 4 2.5 20h19zM12 10v4.5M12 17.4v.1",
  box: "M4 7.5 12 3l8 4.5v9L12 21l-8-4.5zM4 7.5l8 4.5 8-4.5M12 12v9",
  check: "m5 12.5 4.5 4.5L19 7.5",
  chevron: "m9.5 6 6 6-6 6",
  clock: "M12 3.5a8.5 8.5 0 1 0 0 17 8.5 8.5 0 0 0 0-17M12 7.5V12l3 2",
  close: "m6 6 12 12M18 6 6 18",
  copy: "M9 9h11v11H9zM15 5V4H4v11h1",
  download: "M12 4v11m-4.5-4 4.5 4.5 4.5-4.5M4.5 19.5h15",
  file: "M6 3.5h8l4.5 4.5v12.5H6zM13.5 3.5v5h5",
  folder: "M3.5 5.5h6l2 2.5h9v11h-17z",
  fork: "M7 4v16M17 4v4c0 5-10 3-10 8M4.5 6.5 7 4l2.5 2.5M14.5 6.5 17 4l2.5 2.5",
  key: "M8 11.5a4.25 4.25 0 1 0 0 8.5 4.25 4.25 0 0 0 0-8.5M11.2 12.8 20 4M16.5 7.5l3 3",
  leave: "M10 4.5H5v15h5M10 12h10m-3.5-4 4 4-4 4",
  moon: "M19.5 14.5A8 8 0 1 1 9.5 4.5a7 7 0 0 0 10 10",
  plus: "M12 5v14M5 12h14",
  pulse: "M3 12h4l3-7 4 14 3-7h4",
  save: "M6.5 4h11v16.5L12 16.5l-5.5 4z",
  search: "M10.5 4a6.5 6.5 0 1 0 0 13 6.5 6.5 0 0 0 0-13M15.3 15.3 20 20",
  send: "M20.5 3.5 3.5 10l7 3.5 3.5 7zM10.5 13.5l10-10",
  shield: "M12 3 5 6v6c0 4 3 7.5 7 9 4-1.5 7-5 7-9V6zM9 12l2.2 2.2L15 10",
  sun: "M12 8a4 4 0 1 0 0 8 4 4 0 0 0 0-8M12 3v1.5M12 19.5V21M3 12h1.5M19.5 12H21M5.6 5.6l1.1 1.1M17.3 17.3l1.1 1.1M5.6 18.4l1.1-1.1M17.3 6.7l1.1-1.1",
  terminal: "m5 7 5 5-5 5M13 18h6",
  trash: "M4.5 7h15M9.5 7V4h5v3M6.5 7l1 13h9l1-13",
  undo: "M9 5 4.5 9.5 9 14M5 9.5h9.5a5 5 0 0 1 0 10H11",
  upload: "M12 16V5M7.5 9 12 4.5 16.5 9M4.5 19.5h15",
};

export type IconName = keyof typeof PATHS;

export function Icon({ name }: { name: IconName }): JSX.Element {
  return (
    <svg class="icon" viewBox="0 0 24 24" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}

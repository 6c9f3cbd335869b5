/** Environment variables. Only entry points read the process's own, and they pass it down. */
export type Environment = Readonly<Record<string, string | undefined>>;

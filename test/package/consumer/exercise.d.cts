declare function exercise(guard: unknown, server: unknown): Promise<void>;
export = exercise;

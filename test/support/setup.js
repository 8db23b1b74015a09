import { afterAll, vi } from 'vitest';

// The files of one worker share its process.
afterAll(() => {
  vi.unstubAllEnvs();
});

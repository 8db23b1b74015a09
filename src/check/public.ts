import { type ConfigSource, loadConfig } from '../config/config.ts';

export async function checkConfig(source?: ConfigSource): Promise<void> {
  loadConfig(source);
}

import { spawn } from 'node:child_process';
import { once } from 'node:events';

/** Runs what `npm start` runs after the build. Resolves once it has printed its commands, or has ended. */
export async function npmStart(env = { PORT: '0' }) {
  const child = spawn(process.execPath, ['examples/start.js'], { env: { ...process.env, ...env } });
  const ended = once(child, 'close');
  let output = '';
  const ready = new Promise((resolve) => {
    for (const stream of [child.stdout, child.stderr])
      stream.on('data', (chunk) => {
        output += chunk;
        if (output.includes('Ctrl-C')) resolve([]);
      });
  });
  const [code] = await Promise.race([ready, ended]);
  const stop = () => {
    child.kill();
    return ended;
  };
  return { code, output, url: /^Shop API +(\S+)/m.exec(output)?.[1], stop };
}

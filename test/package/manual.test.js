import { spawnSync } from 'node:child_process';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { parse } from 'jsonc-parser';
import { expect, onTestFinished, test, vi } from 'vitest';
import { clientSchema } from '../../src/config/client-schema.ts';
import { loadConfig } from '../../src/config/config.ts';
import { enforcerSchema } from '../../src/config/enforcer-schema.ts';
import { CLIENT_KEYS, ENFORCER_KEYS } from '../../src/config/forms.ts';
import { PAGES, ROOT, readPage, samplesOf } from '../support/manual.js';

test('every code sample compiles against the built package', () => {
  const folder = mkdtempSync(join(tmpdir(), 'keycloak-enforcer-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  mkdirSync(join(folder, 'node_modules'));
  for (const name of readdirSync(`${ROOT}node_modules`))
    symlinkSync(`${ROOT}node_modules/${name}`, join(folder, 'node_modules', name));
  for (const name of ['keycloak-enforcer', 'keycloak-connect']) symlinkSync(ROOT, join(folder, 'node_modules', name));

  const samples = PAGES.flatMap((page) => samplesOf(page, 'js', 'ts'));
  expect(samples.length).toBeGreaterThan(20);
  for (const { page, index, language, code } of samples) {
    const extension = `${/\brequire\(/.test(code) ? 'c' : 'm'}${language}`;
    writeFileSync(join(folder, `${page.replace(/\W/g, '-')}-${index}.${extension}`), code);
  }
  const compilerOptions = {
    module: 'nodenext',
    target: 'es2023',
    types: ['node'],
    strict: true,
    noImplicitAny: false,
    allowJs: true,
    checkJs: true,
    noEmit: true,
    skipLibCheck: true,
  };
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
  const { status, stdout } = spawnSync(`${ROOT}node_modules/.bin/tsc`, { cwd: folder, encoding: 'utf8' });
  expect([stdout, status]).toEqual(['', 0]);
});

test.each(PAGES.flatMap((page) => samplesOf(page, 'json', 'jsonc')))('sample $index of $page is valid', ({ code }) => {
  const errors = [];
  const content = parse(code, errors, { allowTrailingComma: true });
  expect(errors).toEqual([]);
  if (!Object.keys(content).some((key) => [...CLIENT_KEYS, 'policy-enforcer'].includes(key))) return;
  for (const [, name] of code.matchAll(/\$\{env\.(\w+)\}/g))
    vi.stubEnv(name, /URL/.test(name) ? 'https://example.com' : 'x'.repeat(32));
  expect(
    Object.keys(content).filter((key) => ![...CLIENT_KEYS, ...ENFORCER_KEYS, 'policy-enforcer'].includes(key)),
  ).toEqual([]);
  expect(() => loadConfig(content)).not.toThrow();
});

test.each(PAGES)('every link of %s leads somewhere', (page) => {
  const anchorsOf = (text) =>
    [...text.matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const prose = readPage(page)
    .replace(/^```.*?^```$/gms, '')
    .replace(/`[^`\n]*`/g, '');
  const broken = [...prose.matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)].filter(([, path, anchor]) => {
    const target = path ? join(dirname(page), path) : page;
    return !existsSync(ROOT + target) || (anchor && !anchorsOf(readPage(target)).includes(anchor));
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});

test('every configuration key is in the manual', () => {
  const manual = PAGES.map(readPage).join('\n');
  const keys = [...Object.keys(clientSchema.shape), ...Object.keys(enforcerSchema.shape)];
  expect(keys.filter((key) => !new RegExp(`\`${key}[\`.]`).test(manual))).toEqual([]);
});

test('docs/errors.md has every code in the source, and no other', () => {
  const source = readdirSync(`${ROOT}src`, { recursive: true })
    .filter((name) => name.endsWith('.ts') && !/^(dev-server|policy|check)\//.test(name))
    .map((name) => readFileSync(`${ROOT}src/${name}`, 'utf8'))
    .join('\n');
  const raised =
    /(?:\b(?:granted|denied|invalidToken|invalidProof|warn|super|EnforcerError|KeycloakError)\(\s*|Refusal\(\s*\d+,\s*|\bcode: (?!'custom'))'([a-z]+(?:-[a-z]+)*)'/g;
  const documented = readPage('docs/errors.md')
    .match(/^\| `[a-z][^|]*/gm)
    .flatMap((cell) => cell.match(/[a-z-]+/g));
  expect(
    [...new Set([...source.matchAll(raised)].map(([, code]) => code))].filter((code) => !documented.includes(code)),
  ).toEqual([]);
  expect(documented.filter((code) => !source.includes(`'${code}'`) && code !== 'port-unavailable')).toEqual([]);
});

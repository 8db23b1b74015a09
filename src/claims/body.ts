import { type ParsedUrlQueryInput, parse as parseForm, stringify as stringifyForm } from 'node:querystring';
import { Refusal } from '../errors.ts';
import type { MaybePromise } from '../util/async.ts';
import { isStructure, type Pointer, parseJson, valueAt } from '../util/json.ts';
import { lazily, whenKnown } from './at-once.ts';
import { decode, decompress, type Format, formatOf, isAsciiBased, isCoded, isUtf8, unsupported } from './body-text.ts';
import { type Part, readParts, valuesInParts } from './multipart.ts';
import { keyOf, mayMean, valuesInJson, valuesInParsed, valuesInText } from './parameters.ts';
import type { BodyContent, KnownBody, RequestFacts } from './request-facts.ts';

type Bytes = Extract<KnownBody, { kind: 'bytes' }>;

/** A JSON text, unless the value is nested too deeply to have one. */
export function toJson(value: unknown): string {
  try {
    return JSON.stringify(value);
  } catch (cause) {
    if (!(cause instanceof RangeError)) throw cause;
    throw new Refusal(413, 'claims-too-large', 'A value is nested too deeply.');
  }
}

export function known(content: BodyContent): KnownBody {
  if (content.kind === 'unknown') throw content.error;
  return content;
}

const isJsonWith = (text: string, name: string): boolean =>
  /^\s*[{[]/.test(text) && valueAt(parseJson(text), [name]) !== undefined;

function valuesInForm(text: string, name: string): string[] {
  // curl sends JSON under a form's type unless it is told otherwise, so some handlers read it all the same.
  if (isJsonWith(text, name)) throw unsupported();
  return valuesInText(text, name);
}

function valueInParts(parts: readonly Part[], pointer: Pointer): unknown {
  const [first] = pointer.keys;
  const names = first === undefined ? parts.flatMap(({ name, text }) => (text === undefined ? [] : name)) : [first];
  const form: Record<string, unknown> = Object.create(null);
  for (const name of new Set(names)) {
    const values = valuesInParts(parts, name);
    form[name] = values.length > 1 ? values : values[0];
  }
  return pointer.read(form);
}

/** A request's body: read on first use, and decoded and parsed at most once. One that is unknown throws. */
export class Body {
  readonly format: Format;
  readonly #facts: RequestFacts;
  readonly #limit: number;
  readonly #type: string;
  readonly #content: () => MaybePromise<BodyContent>;
  #parts: (() => MaybePromise<Part[]>) | undefined;
  #text: string | undefined;
  #json: unknown;

  constructor(facts: RequestFacts, limit: number) {
    this.#facts = facts;
    this.#limit = limit;
    this.#type = facts.header('content-type') ?? '';
    this.format = this.#type ? formatOf(this.#type) : 'text';
    this.#content = lazily(() => facts.readBody(limit));
  }

  text(): MaybePromise<string | undefined> {
    return whenKnown(this.#content(), (given) => {
      const content = known(given);
      if (content.kind === 'none') return undefined;
      if (content.kind === 'bytes') return this.#textOf(content) || undefined;
      if (this.format !== 'form') return toJson(content.value);
      // A nested value has no place in a form's text, and would be left out.
      const isNested = Object.values(content.value ?? {}).some((value) => [value].flat().some(isStructure));
      return isNested ? toJson(content.value) : stringifyForm(content.value as ParsedUrlQueryInput) || undefined;
    });
  }

  valueAt(pointer: Pointer): MaybePromise<unknown> {
    return whenKnown(this.#content(), (given) => {
      const content = known(given);
      if (content.kind === 'none') return undefined;
      // Middleware may fill `req.body` of a request that was sent with none.
      if (content.kind === 'parsed' && !this.#type) return this.#copyOf(content.value, pointer);
      if (this.format === 'text' || this.format === 'binary') throw unsupported();
      if (content.kind === 'parsed') return this.#copyOf(content.value, pointer);
      if (this.format === 'multipart')
        return whenKnown(this.#partsOf(content), (parts) => valueInParts(parts, pointer));
      const text = this.#textOf(content);
      if (text === '') return undefined;
      if (this.format === 'form') {
        // This refuses the spellings that only the handler's parser would read.
        valuesInForm(text, pointer.keys[0] ?? '');
        return pointer.read(parseForm(text));
      }
      const document = this.#jsonOf(text);
      this.#facts.shareJson(document);
      return this.#copyOf(document, pointer);
    });
  }

  /** The values of a form's field, or of a member at the top of a JSON object. `mayBeLarge` passes over a large body. */
  parameters(name: string, mayBeLarge: boolean): MaybePromise<string[]> {
    return whenKnown(this.#content(), (content) => {
      try {
        return this.#parametersIn(known(content), name);
      } catch (error) {
        if (mayBeLarge && error instanceof Refusal && error.code === 'body-too-large') return [];
        throw error;
      }
    });
  }

  #parametersIn(content: KnownBody, name: string): MaybePromise<string[]> {
    if (content.kind === 'none') return [];
    if (content.kind === 'parsed') return (this.format === 'json' ? valuesInJson : valuesInParsed)(content.value, name);
    if (this.format === 'multipart') return whenKnown(this.#partsOf(content), (parts) => valuesInParts(parts, name));
    if (this.format === 'form') return valuesInForm(this.#textOf(content), name);
    if (this.format === 'json')
      return this.#textOf(content) ? valuesInJson(this.#jsonOf(this.#textOf(content)), name) : [];
    if (this.#mayHide(content, name)) throw unsupported();
    return [];
  }

  /** Whether a parser that minds the type less than we do could find `name` in the body. */
  #mayHide({ bytes, coding }: Bytes, name: string): boolean {
    if (!isAsciiBased(this.#type) || /multipart/i.test(this.#type)) return true;
    const text = new TextDecoder().decode(decompress(bytes, coding, this.#limit));
    return isJsonWith(text, name) || text.split('&').some((pair) => mayMean(keyOf(pair), name));
  }

  #textOf({ bytes, coding }: Bytes): string {
    this.#text ??= decode(decompress(bytes, coding, this.#limit), this.#type);
    return this.#text;
  }

  #jsonOf(text: string): unknown {
    this.#json ??= parseJson(text);
    if (this.#json === undefined) throw new Refusal(400, 'invalid-body', 'The body is not valid JSON.');
    return this.#json;
  }

  #partsOf({ bytes, coding }: Bytes): MaybePromise<Part[]> {
    // Upload parsers do not decompress, and would read other fields in the same bytes.
    if (isCoded(coding) || !isAsciiBased(this.#type)) throw unsupported();
    this.#parts ??= lazily(() => readParts(bytes, this.#type));
    return this.#parts();
  }

  /** A provider must not be able to change what the handler gets. */
  #copyOf(document: unknown, pointer: Pointer): unknown {
    if (!isUtf8(this.#type)) throw unsupported();
    const value = pointer.read(document);
    return isStructure(value) ? JSON.parse(toJson(value)) : value;
  }
}

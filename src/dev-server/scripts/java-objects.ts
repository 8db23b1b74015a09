// Stand-ins for the Java objects that a script is handed.
import type { Attributes } from '../../policy/model.ts';

export type Lack = (what: string) => never;

/** Offers each property as `x` and as `getX()`. Asking for any other member makes the script "cannot evaluate". */
export function bean(lack: Lack, properties: Record<string, unknown>, methods: object = {}): object {
  const members: Record<string, unknown> = { ...methods };
  for (const [name, value] of Object.entries(properties)) {
    const prefix = typeof value === 'boolean' ? 'is' : 'get';
    members[name] = value ?? null;
    members[`${prefix}${name.charAt(0).toUpperCase()}${name.slice(1)}`] = () => value ?? null;
  }
  return new Proxy(members, {
    get: (target, name) =>
      typeof name === 'symbol' || name in target || name === 'toJSON' ? Reflect.get(target, name) : lack(name),
  });
}

export function javaList<Item>(source: Iterable<Item>): Item[] {
  const items = [...source];
  return Object.defineProperties(items, {
    size: { value: () => items.length },
    isEmpty: { value: () => items.length === 0 },
    contains: { value: (item: Item) => items.includes(item) },
    toArray: { value: () => [...items] },
    toString: { value: () => `[${items.join(', ')}]` },
    get: {
      value(index: number) {
        if (!(index in items)) throw new RangeError(`Index ${index} is out of bounds`);
        return items[index];
      },
    },
    iterator: {
      value() {
        let next = 0;
        return { hasNext: () => next < items.length, next: () => items[next++] };
      },
    },
  });
}

export function javaMap(source: Iterable<readonly [string, Iterable<string>]>): object {
  const map = new Map([...source].map(([name, values]) => [name, javaList(values)]));
  return {
    ...Object.fromEntries(map),
    get: (name: string) => map.get(name) ?? null,
    containsKey: (name: string) => map.has(name),
    keySet: () => javaList(map.keys()),
    size: () => map.size,
    isEmpty: () => map.size === 0,
  };
}

function attributeEntry(lack: Lack, values: readonly string[]): object {
  const asString = (index: number): string => {
    const value = values[index];
    if (value === undefined) throw new RangeError(`Invalid index ${index}`);
    return value;
  };
  const parser = (valid: (text: string) => boolean) => (index: number) => {
    if (!valid(asString(index))) throw new TypeError('The value is not a number');
    return Number(asString(index));
  };
  const whole = (text: string): boolean => /^[+-]?\d+$/.test(text);
  return bean(
    lack,
    { empty: values.length === 0 },
    {
      size: () => values.length,
      asString,
      asInt: parser((text) => whole(text) && Number(text) === (Number(text) | 0)),
      asLong: parser(whole),
      asDouble: parser((text) => /^\s*[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?\s*$/i.test(text)),
    },
  );
}

export function javaAttributes(lack: Lack, attributes: Attributes): object {
  return bean(
    lack,
    {},
    {
      exists: (name: string) => attributes.has(name),
      containsValue: (name: string, value: string) => attributes.get(name)?.includes(value) ?? false,
      getValue(name: string) {
        const values = attributes.get(name);
        return values ? attributeEntry(lack, values) : null;
      },
      toMap: () => javaMap(attributes),
    },
  );
}

// keycloak-connect looks its methods up at each call. A short cut may skip one only while nobody has replaced it.

const originals = new WeakSet<object>();

export function rememberMethods(...classes: readonly { prototype: object }[]): void {
  for (const { prototype } of classes)
    for (const { value } of Object.values(Object.getOwnPropertyDescriptors(prototype)))
      if (typeof value === 'function') originals.add(value);
}

export const isReplaced = (method: object): boolean => !originals.has(method);

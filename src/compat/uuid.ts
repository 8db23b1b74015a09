import { randomUUID } from 'node:crypto';

const uuid = (): string => randomUUID();

/** @internal */
export { uuid as 'module.exports' };
export default uuid;

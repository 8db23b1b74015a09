import * as z from 'zod';
import { block } from './values.ts';

export const clientsSchema = z.record(z.string(), block({})).describe('Named clients for outgoing calls.');

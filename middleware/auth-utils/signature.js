export { Signature as default, Signature as 'module.exports' } from '../../dist/compat/deep.js';

export { Enforcer as default, Enforcer as 'module.exports' } from '../dist/compat/deep.js';

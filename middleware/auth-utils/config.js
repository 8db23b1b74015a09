export { Config as default, Config as 'module.exports' } from '../../dist/compat/deep.js';

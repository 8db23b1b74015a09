export { Token as default, Token as 'module.exports' } from '../../dist/compat/deep.js';

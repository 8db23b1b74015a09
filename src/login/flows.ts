export { handleCallback } from './callback.ts';
export { handleLogout, logOutLocally } from './logout.ts';
export { handleAdminAction, handleBackChannel, handleFrontChannel } from './logout-calls.ts';
export { refreshTokens } from './refresh-call.ts';
export { endRejected, openSession } from './sessions.ts';
export { startLogin } from './start.ts';
export { exchangeCode } from './token-calls.ts';

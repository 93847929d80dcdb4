// deno-fmt-ignore-file
// deno-lint-ignore-file
// The entry ./redis as it was released in 7b0cbfa, for mixed_fleet_test.ts. It is kept here because
// a clone may lack the history. Never edit it. In a checkout of 7b0cbfa, this made it:
//   esbuild redis/mod.ts --bundle --format=esm --minify --line-limit=200 --target=es2022
function h(r,e,t,n){let i=n.isKind(t);if(i&&n.inRange?.(t)!==!1)return;let s=`Cannot ${r}: "${e}" must be ${n.must}, got ${xe(t)}`;throw i?new RangeError(s):new TypeError(s)}function bt(r,e,t){h(r,"op\
tions",e,Y);for(let n in e){let i=e[n];if(!Object.hasOwn(t,n))throw Yn(r,n,i,Object.keys(t));i!==void 0&&h(r,n,i,t[n])}}function p(r,e,t){bt(r,e,t);for(let[n,i]of Object.entries(t))i.required&&h(r,n,e[n],
i)}function Yn(r,e,t,n){let i=a=>a.toLowerCase().slice(0,Math.max(3,e.length-2)),s=n.find(a=>i(a)===i(e)),o=s?`did you mean "${s}"?`:`the options are ${n.join(", ")}`;return new TypeError(`Cannot ${r}\
: unknown option "${e}", got ${xe(t)}; ${o}`)}function xe(r){if(typeof r=="string")return`${JSON.stringify(r)} (a string)`;if(typeof r=="bigint")return`${r}n`;if(typeof r=="function")return"a function";
if(Array.isArray(r)){let e=t=>typeof t=="string"?JSON.stringify(t):Array.isArray(t)?"[\u2026]":xe(t);return`[${r.slice(0,12).map(e).join(", ")}${r.length>12?", \u2026":""}]`}return y(r)?"an object":String(
r)}function y(r){return typeof r=="object"&&r!==null}function f(r,...e){return(y(r)||typeof r=="function")&&e.every(t=>typeof r[t]=="function")}function b(r){return{...r,required:!0}}function k(r,e){return{
must:r,isKind:t=>typeof t=="number",inRange:e}}function w(r,e=Number.MAX_SAFE_INTEGER){let t=e===Number.MAX_SAFE_INTEGER?`\u2265 ${r}`:`from ${r} to ${e}`;return k(`a whole number ${t}`,n=>Number.isInteger(
n)&&n>=r&&n<=e)}function H(r){return k(`a whole number \u2265 ${r}, or Infinity`,e=>e===1/0||Number.isInteger(e)&&e>=r)}function N(...r){return{must:`one of ${r.map(e=>`"${e}"`).join(", ")}`,isKind:e=>typeof e=="string",inRange:e=>r.includes(e)}}function en(r,e){return{must:`${r.must}, or ${e.must}`,isKind:t=>r.isKind(
t)||e.isKind(t),inRange:t=>(r.isKind(t)?r:e).inRange?.(t)!==!1}}function Ne(r){return{must:`a list, each item ${r.must}`,isKind:e=>Array.isArray(e)&&[...e].every(r.isKind),inRange:e=>e.every(t=>r.inRange?.(
t)!==!1)}}var Fe={must:"anything",isKind:()=>!0},X={must:"true or false",isKind:r=>typeof r=="boolean"},F={must:"a string",isKind:r=>typeof r=="string"},v={must:"a function",isKind:r=>typeof r=="function"},Y={must:"\
an object",isKind:r=>y(r)&&!Array.isArray(r)};var x=k("a number of milliseconds \u2265 0",r=>r>=0),gt=k("a number of milliseconds > 0",r=>r>0),Q=k("a finite number of milliseconds \u2265 0",r=>r>=0&&r<1/0),D=k("a finite number of milliseconds > 0",
r=>r>0&&r<1/0),ae=k("a finite number \u2265 0",r=>r>=0&&r<1/0);var tn={must:"an AbortSignal",isKind:r=>y(r)&&typeof r.aborted=="boolean"&&typeof r.addEventListener=="function"};var Qn=r=>{console.error("Sentinel: a callback threw",r)};function m(){}function O(r,e,t=Qn){return(...n)=>{try{let i=r(...n);return typeof i=="object"&&f(i,"then")&&i.then(void 0,t),i}catch(i){return t(
i),e}}}var De={failureThreshold:w(1),period:D,failureRate:Y,slowCallAfter:gt,openTimeout:en(x,v),halfOpenMax:w(1),successThreshold:w(1),probeTimeout:gt,shouldTrip:v,tripOnCallerTimeout:X,onStateChange:v},Jn={
threshold:b(k("a number above 0 and up to 1",r=>r>0&&r<=1)),minimumCalls:w(1),calls:w(1,1e6),period:D},wt=3e4;function je(r,e){let{period:t,failureRate:n,openTimeout:i=wt,probeTimeout:s}=e,o=n===void 0||
t!==void 0;return{failureThreshold:e.failureThreshold??(o?5:void 0),period:t,failureRate:n&&er(`${r} with this "failureRate"`,n),halfOpenMax:e.halfOpenMax??1,successThreshold:e.successThreshold??1,openFor:typeof i==
"number"?()=>i:O(a=>{let u=i(a);return h("open circuit","openTimeout's result",u,x),u},wt),probeFor:a=>s??(a||wt)}}function er(r,e){p(r,e,Jn);let{calls:t,period:n,minimumCalls:i=Math.min(10,t??10)}=e;
if(t===void 0==(n===void 0)){let s=t===void 0?"neither":"both";throw new TypeError(`Cannot ${r}: it must have one of "calls" and "period", got ${s}`)}return h(r,"minimumCalls",i,w(1,t)),{...e,minimumCalls:i}}function nn(r){return Symbol.for(`sentinel.${r}`)}function C(r,e){let t=nn(r);return Reflect.defineProperty(globalThis,t,{value:e}),Reflect.get(globalThis,t)??e}function ue(r,e){let t=nn(e);return r.prototype.
name=e,Object.defineProperty(r.prototype,t,{value:!0}),Object.defineProperty(r,Symbol.hasInstance,{value(n){return this!==r?Function[Symbol.hasInstance].call(this,n):y(n)&&t in n}}),t}var M=C("clock",{offset:0,latest:0,followsDate:!1,real:{setTimeout,clearTimeout,Date,performance,now:performance.now}}),{real:_e}=M,{setTimeout:Ue,clearTimeout:rn}=_e,Ee,sn=!1;function K(){return globalThis.
setTimeout===Ee?sn:(Ee=globalThis.setTimeout,sn="clock"in Ee||!(Ee===Ue||"clock"in Ue||tr()))}function tr(){let[r,e,t]=[Ue,Ee,Ue].map(s=>s(()=>{},1)),n=typeof e=="number"||Symbol.toPrimitive in Object(
e)?Number(e):NaN,i=Number(r)<n&&n<Number(t);return rn(r),rn(t),clearTimeout(e),i}function d(){let r=performance,e=Date!==_e.Date&&r===_e.performance&&r.now===_e.now&&K(),t=e?Date.now():r.now();return(e!==
M.followsDate||t+M.offset<M.latest)&&(M.followsDate=e,M.offset=Math.ceil(M.latest-t)),M.latest=t+M.offset}function on(r,e){let t=r+e-d();t>e/2&&(M.offset+=Math.ceil(t))}var E=class extends Error{static brand=ue(this,"RejectedError");constructor(e="Refused",t){super(e,t),this.retryAfterMs=t?.retryAfterMs}};var de=class extends E{static brand=ue(this,"QueueFullError")},Ke=class extends E{static brand=ue(this,"QueueTimeoutError")},J=class extends E{static brand=ue(this,"RateLimitError")},ee=class extends E{static brand=ue(
this,"CircuitOpenError")};function Te(r,e){try{return y(r)?r[e]:void 0}catch{return}}function an(r){return Te(r,"name")==="TimeoutError"}function le(r){let e=Te(r,"message");if(typeof e=="string"&&e!==
"")return e;try{let t=String(r);return t==="[object Object]"?JSON.stringify(r).slice(0,200):t}catch{return"(a value that can't be printed)"}}var nr=Promise.resolve();function P(r){return Rt(()=>r)}function Rt(r){return new Promise((e,t)=>nr.then(()=>t(r())))}function un(r){let e=Reflect.get(Error,"stackTraceLimit");Reflect.set(Error,"stackTraceLimit",0);let t=r();return Reflect.set(Error,"stackTraceLimit",e),t}var kt={until:NaN,time:0};function dn(r,e){return r===
kt.until&&e<kt.time+1?!1:(Object.assign(kt,{until:r,time:e}),!0)}function ln(r,e){let t=r<1/0?Math.max(0,Math.ceil(r-e)):void 0;return()=>new ee("Refused: the circuit is open",{retryAfterMs:t})}function cn(r,e=d()){
let t=ln(r,e);return dn(r,e)?t():un(t)}function mn(r,e,t=d()){let n=ln(e,t);return dn(e,t)?r.fail(n()):r.failWith(Rt(un.bind(void 0,n)))}function Ve(){return new ee("Refused: the circuit is half-open,\
 and its probes are out")}function ce(r,e="the rate limit is reached"){let t=r<1/0?Math.ceil(r):void 0;return new J(`Refused: ${e}`,{retryAfterMs:t})}function Be(r,e){return ce(r,`no room for another \
key (maxKeys ${e})`)}var hn=C("branch",{}),Oe=class r{constructor(e,t,n,i,s){this.task=e,this.settings=t,this.start=n,this.source=i,this.cooperative=s!==void 0&&s.cooperative,this.abandonOn=s?.abandonOn,this.deadline=s?.deadline,
this.stopwatches=s?.stopwatches,this.frame=s?.frame}get aborted(){return this.source!==void 0&&this.source.aborted}get reason(){return this.source?.reason}get openedAt(){return this.frame===void 0?this.
start:void 0}fork(e=this.source){return new r(this.task,this.settings,this.start,e,this)}with(e){let t={...this.settings,...e};return new r(this.task,t,this.start,this.source,this)}branch(e=this.source){
let t=this.fork(e);return t.frame={exit:hn,scope:this,outer:this.frame},t}defer(e){return this.frame={exit:e,scope:this,outer:this.frame},this}report(e){for(let{frame:t}=this;t;t=t.outer)t.exit.notify?.(
e,this)}get firstDeadline(){let e;for(let t=this;t;t=t.settings.enclosing)e=t.deadline?.earliest(e)??e;return e}proceed(e,t){return this.aborted?this.fail(this.reason):e(this,t)}wake(){return this.firstDeadline?.
expireIfLate(),this}fail(e){return this.failWith(P(e))}failWith(e){return this.frame===void 0?e:e.catch(t=>this.failNow(t))}failNow(e){return this.aborted||this.report({type:"failure",error:e}),me(this.
frame,!1,this.aborted?this.reason:e)}settle(e){return pn(e,this.frame)}};function V(r,e,t){return e.then(n=>t(r.wake(),n),n=>r.failNow(n))}function fn(r,e){let t=r.fork();return t.stopwatches=[...r.stopwatches??
[],e],t}function me(r,e,t){for(;r!==void 0&&r.exit!==hn;r=r.outer){let{exit:n,scope:i}=r;i.frame=r.outer;try{let s=e?n.succeeded?.(i,t):n.failed?.(i,t);if(s!==void 0)return pn(s,r.outer)}catch(s){e=!1,t=s}}if(e)
return t;throw t}function pn(r,e){return r.then(t=>me(e,!0,t),t=>me(e,!1,t))}function We(r){let e=()=>{r()};return{succeeded:e,failed:e}}var $e=class{#e;#t;get isStarted(){return this.#e!==void 0}get elapsed(){return this.#e===void 0?0:(this.#t??d())-this.#e}start(e){this.#e??=d(),this.#t=void 0}skip(e){this.#e!==void 0&&(this.#e+=e)}stop(){
this.#t??=d()}};var rr=64;function yn(r,e){for(let t=0;y(r)&&t<rr;t++){if(e(r))return r;r=Te(r,"cause")}}var ir=C("fatals",new WeakSet),Ei=C("waits",new WeakMap);var sr=C("clientErrors",new WeakSet),bn=C("misuses",new WeakSet);function or(r){return y(r)?r:new Error(le(r),{cause:r})}function ar(r){let e=or(r);return ir.add(e),e}function At(r){let e=ar(r);return bn.add(e),e}function gn(r){return yn(r,e=>sr.has(e))!==void 0}function wn(r){return y(r)&&bn.has(r)}var te=class{constructor(){this.source=this.reason=this.listeners=this.controller=void 0,this.aborted=this.isRead=!1}get signal(){if(this.controller===void 0){this.controller=new AbortController,this.
aborted&&this.controller.abort(this.reason);for(let e=this.source;e?.isRead===!1;e=e.source)e.isRead=!0,e.onSignalRead?.()}return this.controller.signal}add(e){let{listeners:t}=this;e.source=this,t===
void 0?this.listeners=e:t instanceof Set?t.add(e):this.listeners=new Set([t,e])}remove(e){e.source=void 0,this.listeners===e?this.listeners=void 0:this.listeners.delete(e)}abort(e){if(this.aborted)return;
this.aborted=!0,this.reason=e,this.controller?.abort(e);let{listeners:t}=this;t!==void 0&&Rn(this.listeners=t instanceof Set?t:new Set([t]),e)}unlink(){this.source?.remove(this)}},Ze=C("audiences",new WeakMap),
vt=class{#e;constructor(e){this.#e=e}get aborted(){return this.#e.aborted}get reason(){return this.#e.reason}add(e){e.source=this;let t=this.#e,n=Ze.get(t);if(n!==void 0)return void n.listeners.add(e);
let i=new Set().add(e),s=()=>Rn(i,t.reason);Ze.set(t,{listeners:i,onAbort:s}),t.addEventListener("abort",s)}remove(e){e.source=void 0;let{listeners:t,onAbort:n}=Ze.get(this.#e);t.delete(e),!(t.size>0)&&
(Ze.delete(this.#e),this.#e.removeEventListener("abort",n))}},St=[];function Rn(r,e){if(!(St.push([r,e])>1))try{for(let[t,n]of St)for(let i of t)i.source.remove(i),i.abort(n)}finally{St.length=0}}function kn(r){
return r?new vt(r):void 0}function qe(r,e){if(r===void 0)return;let t={source:void 0,abort:n=>e.abort(n),unlink:()=>t.source?.remove(t)};return Ce(r,t),t}function Ce(r,e){r!==void 0&&(r.aborted?e.abort(
r.reason):r.add(e))}function An(r,e){return r===void 0?e:new Promise((t,n)=>{let i=qe(r,{abort:n});e.finally(()=>i?.unlink()).then(t,n)})}function ze({slowCallAfter:r,shouldTrip:e,tripOnCallerTimeout:t},n){let i=e?O(e,!0):()=>!0,s={slowCallAfter:r??1/0,tripOnCallerTimeout:t,trips:i},o=r!==void 0||t;return(a,u,l)=>{let c=o?new $e:void 0;
return a.defer(new xt(s,u,c)),(c?fn(a,c):a).proceed(n,l)}}var xt=class{constructor(e,t,n){this.rules=e,this.ticket=t,this.stopwatch=n}succeeded(e,t){let n=this.ticket.record(e.aborted?this.ofAbort(e):
this.ofAnswer());return n&&Sn(e,n).then(()=>t)}failed(e,t){let n=this.ticket.record(e.aborted?this.ofAbort(e):this.ofError(t));return n&&Sn(e,n).then(()=>{throw e.aborted?e.reason:t})}ofAnswer(){return this.
stopwatch!==void 0&&this.stopwatch.elapsed>this.rules.slowCallAfter?"failure":"success"}ofError(e){return e instanceof E||wn(e)?"none":gn(e)?this.ofAnswer():this.rules.trips(e)?"failure":"none"}ofAbort({
reason:e}){return this.rules.tripOnCallerTimeout&&this.stopwatch.isStarted&&an(e)?this.ofError(e):"none"}};function Sn(r,e){return An(r.source,e).catch(m)}var ne=Symbol.for("sentinel.attempt"),ur=Symbol.for("sentinel.rest"),Et=class{constructor(e){let{settings:t}=e.scope;this.retryCount=t.retryCount??0,this.lastError=t.lastError,this.key=t.key,this.metadata=
t.metadata,this[ne]=e}get signal(){return this[ne].signal}get elapsed(){return d()-this[ne].scope.start}get remaining(){return Math.max(0,(this[ne].scope.firstDeadline?.at??1/0)-d())}},Tt=class extends te{constructor(e){
super(),this.scope=e,this.reject=this.abandoned=this.link=void 0,this.task=this.failure=void 0,this.inside=0}call(e,t){let{scope:n}=this,{source:i,stopwatches:s}=n;if(i?.add(this),n.cooperative&&this.
followAbandonOn(),t&&s)for(let a of s)a.start(this);let o=dr(e,new Et(this));return t&&(this.task=o),(i===void 0?o:this.untilAbandoned(o)).then(a=>this.end(!0,a),a=>this.end(!1,a))}followAbandonOn(){this.
link=qe(this.scope.abandonOn,{abort:e=>this.abandon(e)})}untilAbandoned(e){return new Promise((t,n)=>{this.reject=n,e.then(t,n),this.abandoned!==void 0&&this.abandon(this.abandoned.reason)})}end(e,t){
let{scope:n,abandoned:i,task:s}=this;if(this.reject=this.task=void 0,this.unlink(),this.link?.unlink(),i===void 0){if(e&&s&&n.stopwatches)for(let o of n.stopwatches)o.stop();return me(n.frame,e,t)}return s&&
this.inside===0&&n.report({type:"abandon",task:s}),me(n.frame,!1,i.reason)}abort(e){super.abort(e),this.scope.cooperative||this.abandon(e)}abandon(e){this.abandoned??={reason:e},this.inside===0&&this.
reject?.(e)}};function dr(r,e){try{return Promise.resolve(r(e))}catch(t){return P(t)}}var vn=r=>new Tt(r).call(r.task,!(ur in r.task));var lr={signal:tn,key:F,metadata:Y,timeout:x,maxRetries:H(0),once:X,skipWaits:X,priority:N("high","normal","low"),cost:ae,retryCount:H(0),lastError:Fe,elapsed:x,remaining:x},cr=En({});function xn(r,e,t=lr){
if(typeof r!="function"&&h("run task","task",r,v),e===void 0)return new Oe(r,cr,d());let n=e?.[ne];n!==void 0&&Object.getPrototypeOf(e)!==Object.prototype||bt("run task",e,t);let s=mr(e),o=En(e,n?.scope,
s===n),a=new Oe(r,o,d(),s);return n?.scope.settings.crossing?.join(a,n)??a}function En(r,e,t){let n=e?.settings;return{key:r.key,metadata:r.metadata,timeout:r.timeout,maxRetries:r.maxRetries,once:r.once??
n?.once,skipWaits:r.skipWaits??n?.skipWaits,priority:r.priority??n?.priority,cost:r.cost,retryCount:r.retryCount,lastError:r.lastError,enclosing:t?e?.deadline?.enclose(e)??n?.enclosing:void 0}}function mr(r){
let e=r[ne];return e!==void 0&&!Object.hasOwn(r,"signal")?e:kn(r.signal)??e}var S=Symbol.for("sentinel.around");var T=class{#e;[S](e,t){return e}run(e,t){try{let n=xn(e,t);return n.proceed(this.#e??=this[S](vn),n.openedAt)}catch(n){return P(n)}}};var I=globalThis.navigator?.userAgent==="Cloudflare-Workers";var hr=2**31-1,g=class{#e;constructor(e,t){this.#t(Math.ceil(e),t)}#t(e,t){let n=Math.min(e,hr),i=K()?d():void 0;this.#e=setTimeout(()=>{this.#e!==void 0&&(this.#e=void 0,i!==void 0&&on(i,n),e>n?this.#t(
e-n,t):t())},n)}cancel(){this.#e!==void 0&&clearTimeout(this.#e),this.#e=void 0}};var Cn=100,Tn=300,fr=3e4,{setTimeout:pr,clearTimeout:yr,Date:He}=globalThis,fe=new Set,Le=new Set,he,On=0,Ot=class{leases=new Set;#e;#t=0;#n=1/0;constructor(){this.#r(),fe.add(this)}#r(){let e=this.#t=
He.now();this.#n=1/0;let t=Cn;for(let{due:n}of Le)t=Math.min(t,Math.max(n-e,fe.size));this.#e=pr(()=>{this.#t=He.now(),this.#n=1/0;try{re()}finally{fe.has(this)&&this.#r()}},t)}hasEnded(e){let t=e-this.#t;
return t>Tn&&(this.#n=Math.min(this.#n,e)),t>fr||e-this.#n>Tn}drop(e){return this.leases.delete(e)?(this.leases.size===0&&(fe.delete(this),yr(this.#e)),!0):!1}};function br(){if(he!==void 0&&fe.has(he))
return he;try{he=new Ot}catch{return}return Promise.resolve().then(()=>he=void 0),he}function pe(r){let e=I?br():void 0;if(e===void 0)return r;let t=(...n)=>{e.drop(t)&&r(...n)};return e.leases.add(t),
t}function re(){if(!I)return;let r=He.now();for(let e of[...Le])e.due<=r&&e.fire();if(!(r-On<Cn/2)){On=r;for(let e of[...fe].filter(t=>t.hasEnded(r)).reverse())for(let t of[...e.leases].reverse())t()}}
function Lt(){return new DOMException("The request that made this call has ended","AbortError")}var Ct=class extends g{due;#e;constructor(e,t){super(e,()=>this.fire()),this.due=He.now()+Math.ceil(e),this.#e=
t,Le.add(this)}fire(){Le.has(this)&&(this.cancel(),this.#e())}cancel(){super.cancel(),Le.delete(this)}};function Xe(r,e){return new(I&&!K()?Ct:g)(r,e)}var Ye=1,Mt=w(0),gr={must:"[age, calls, failures]",isKind:r=>Ne(ae).isKind(r)&&r.length===3,inRange:([r,e,t])=>r>=0&&r<1/0&&Number.isInteger(e)&&Number.isInteger(t)&&t>=0&&t<=e},wr={version:b(w(1)),savedAt:b(
k("a time in ms since 1970",Number.isFinite)),state:b(N("closed","open","halfOpen","isolated")),opensInARow:b(Mt),remaining:Q,successes:Mt,failuresInARow:Mt,failureAges:Ne(Q),calls:{...F,must:"a strin\
g of 0 and 1",inRange:r=>/^[01]*$/.test(r)},slices:Ne(gr)};function Ln(r){let e=typeof r=="string"?Rr(r):r;h("create CircuitBreaker","restore",e,{must:"what save() gave, or its JSON text",isKind:i=>y(
i)&&typeof i.version=="number"});let t='create CircuitBreaker from this "restore"',{version:n}=e;if(n>Ye)throw new RangeError(`Cannot ${t}: it has version ${n}, from a later release; this one reads up\
 to ${Ye}`);for(let[i,s]of Object.entries(wr)){let o=e[i];(o!==void 0||s.required)&&h(t,i,o,s)}return e}function Rr(r){try{return JSON.parse(r)}catch{return r.slice(0,80)}}var Qe=class{#e=[];#t=0;get size(){return this.#e.length-this.#t}at(e){return this.#e[this.#t+e]}add(e){this.#e.push(e)}forgetUpTo(e){for(;this.size>0&&this.at(0)<=e;)this.#t++;this.#t>this.size&&(this.#e=
this.#e.slice(this.#t),this.#t=0)}};function Pt(r,e={},t=0){let{failureThreshold:n,period:i,failureRate:s}=r,o=n===void 0?void 0:i===void 0?kr(n,e):Ar(n,i,e,t);if(s===void 0)return o;let a=(l,c)=>c>=s.minimumCalls&&l/c>=s.threshold,u=s.
calls===void 0?xr(s.period,a,e,t):Sr(s.calls,a,e);return o===void 0?u:{add:l=>o.add(l)||u.add(l),save:l=>({...o.save(l),...u.save(l)})}}function kr(r,e){let t=e.failuresInARow??0;return{add:n=>(t=n?t+
1:0)>=r,save:()=>({failuresInARow:t})}}function Ar(r,e,t,n){let i=new Qe;for(let s of t.failureAges??[])i.add(n-s);return{add(s){if(!s)return!1;let o=d();return i.forgetUpTo(o-e),i.add(o),i.size>=r},save:s=>({
failureAges:Array.from({length:i.size},(o,a)=>Mn(i.at(a),s))})}}function Sr(r,e,t){let n=new Uint8Array(r),i=0,s=0,o=u=>{let l=i++%r;return s+=Number(u)-n[l],n[l]=Number(u),e(s,Math.min(i,r))};for(let u of t.
calls??"")o(u==="1");return{add:o,save:()=>{let u=i%r;return{calls:(i<r?"":n.subarray(u).join(""))+n.subarray(0,u).join("")}}}}var vr=100;function xr(r,e,t,n){let i=(t.slices??[]).map(([a,u,l])=>({start:n-
a,calls:u,failures:l})),s=i.reduce((a,u)=>a+u.calls,0),o=i.reduce((a,u)=>a+u.failures,0);return{add(a){let u=d();for(;i.length>0&&i[0].start<=u-r;){let c=i.shift();s-=c.calls,o-=c.failures}let l=i.at(
-1);return(l===void 0||u-l.start>=r/vr)&&i.push(l={start:u,calls:0,failures:0}),l.calls++,l.failures+=Number(a),e(o+=Number(a),++s)},save:a=>({slices:i.map(({start:u,calls:l,failures:c})=>[Mn(u,a),l,c])})}}
function Mn(r,e){return Math.round(e-r)}var It={state:"open",until:1/0,probeFor:0},Er={...De,restore:Fe},Gt=Symbol("takeOver"),Je=class extends T{#e;#t;#n;#r;#s=0;#i=0;#o=0;constructor(e={}){super(),p("create CircuitBreaker",e,Er),this.#e={
...e},this.#t=je("create CircuitBreaker",e),this.#n=e.onStateChange&&O(e.onStateChange,void 0);let{restore:t}=e;this.#r=t===void 0?this.#l():this.#u(Ln(t))}get state(){return this.#a().state}snapshot(){
return{circuitState:["closed","halfOpen","open"].indexOf(this.state),openings:this.#i,rejections:this.#o}}reset(){this.#s=0,this.#d(this.#l())}isolate(){this.#d(It)}save(){let e=d(),t=this.#a(e);return{
version:Ye,savedAt:Date.now(),state:t===It?"isolated":t.state,opensInARow:this.#s,...t.state==="closed"&&t.trip.save(e),...t.state==="halfOpen"&&{successes:t.successes},...t.state==="open"&&t.until<1/0&&
{remaining:Math.ceil(t.until-e)}}}[Gt](e,t){let n=this.#t.probeFor(this.#t.openFor(e));this.#s=e,this.#d({state:"open",until:t,probeFor:n})}[S](e){let t=ze(this.#e,e);return(n,i)=>{let s=this.#a(i);if(s.
state==="closed")return t(n,s,i);let o=s.state==="halfOpen"?this.#m(s):void 0;return o!==void 0?t(n,o):(this.#o++,s.state==="open"?mn(n,s.until,i):n.fail(Ve()))}}#a(e){let t=this.#r;return t.state==="\
open"&&(e??d())>=t.until&&this.#d({state:"halfOpen",probeFor:t.probeFor,probes:new Set,successes:0}),this.#r}#u(e){let t=d()-Math.max(0,Date.now()-e.savedAt);if(this.#s=e.opensInARow,e.state==="closed")
return this.#l(Pt(this.#t,e,t));if(e.state==="isolated")return It;let n=this.#t.openFor(this.#s||=1),i=this.#t.probeFor(n),{remaining:s=1/0,successes:o=0}=e;return e.state==="open"?{state:"open",until:t+
Math.min(s,n),probeFor:i}:{state:"halfOpen",probeFor:i,probes:new Set,successes:o}}#l(e=Pt(this.#t)){let t=e.add,n={state:"closed",trip:e,record:i=>{this.#r===n&&i!=="none"&&t(i==="failure")&&this.#c()}};
return n}#c(){let e=this.#t.openFor(++this.#s);this.#d({state:"open",until:d()+e,probeFor:this.#t.probeFor(e)})}#m(e){re();let t=d();for(let i of e.probes)i.expires<=t&&e.probes.delete(i);if(e.probes.
size>=this.#t.halfOpenMax)return;let n={expires:t+e.probeFor};return e.probes.add(n),{record:pe((i="none")=>{e.probes.delete(n),!(this.#r!==e||i==="none")&&(i==="failure"?this.#c():++e.successes>=this.#t.
successThreshold&&this.reset())})}}#d(e){let t=this.#r.state;this.#r=e,t!=="open"&&e.state==="open"&&this.#i++,t!==e.state&&this.#n?.(t,e.state)}};var Nt=Symbol.for("sentinel.peek");var Me=1e15,Tr=`
local FOREVER = ${Me}
-- Redis's own error doesn't say which command a user may not run.
local function call(command, ...)
  local reply = redis.pcall(command, ...)
  if type(reply) ~= 'table' or not reply.err then return reply end
  if reply.err:find("can't run this command") or reply.err:find('no permissions to run') then
    error('NOPERM the Redis user may not run ' .. command .. ', which Sentinel needs: add +' ..
      command:lower() .. ' to its ACL', 0)
  end
  return redis.call(command, ...)
end
local clock = call('TIME')
local now = clock[1] * 1000 + clock[2] / 1000
local function keep(key, ms)
  ms = math.min(math.ceil(ms) + 1, FOREVER)
  if call('PTTL', key) < ms then call('PEXPIRE', key, ms) end
end
-- Redis holds only a script's first write to maxmemory, and none if that one removes something.
-- This one changes nothing, so it goes first wherever more may be stored.
local function needMemory(sortedSet)
  call('ZADD', sortedSet, 'XX', 0, '')
end
-- A client may send a command again when its answer is lost. These are the grants that it made.
local function countOf(key, id)
  local count = 0
  while call('ZSCORE', key, id .. ':' .. count + 1) do count = count + 1 end
  return count
end
local function scoreAt(key, rank)
  return tonumber(call('ZRANGE', key, rank, rank, 'WITHSCORES')[2])
end
`;function ie(r,e){return Array.from({length:e},(t,n)=>`${r}:${n+1}`)}var G=class{keyTypes;#e;#t;#n;constructor(e,t){this.keyTypes=e,this.#e=Tr+t}get commands(){let e=this.#e.matchAll(/\bcall\('([A-Z]+)'/g);
return[...new Set(Array.from(e,([,t])=>t))]}async run(e,t,n){let i=n.map(s=>typeof s=="string"?s:`${Math.max(-Me,Math.min(s,Me))}`);if(this.#n??=this.#r().catch(m),this.#t!==void 0)try{return Pn(await e.
run("EVALSHA",this.#t,t,i))}catch(s){if(!le(s).includes("NOSCRIPT"))throw s}return Pn(await e.run("EVAL",this.#e,t,i))}async#r(){let e=await crypto.subtle.digest("SHA-1",new TextEncoder().encode(this.#e));
this.#t=Ft(new Uint8Array(e))}};function Pn(r){if(Array.isArray(r))return r.map(Number);throw new TypeError(`Cannot read Redis's answer: it must be a list, got ${xe(r)}`)}function Ft(r){return Array.from(
r,e=>e.toString(16).padStart(2,"0")).join("")}var et=new G(["hash","zset","zset","zset","zset","zset"],`
local state, probes, failureTimes, failedCalls, slices, reports = unpack(KEYS)
local action, terms, theirs, id = ARGV[1], cjson.decode(ARGV[2]), tonumber(ARGV[3]), ARGV[6]
local rate = terms.failureRate or {}
local IDLE, SLICES, REPORTS = 24 * 3600 * 1000, 100, 1000

if action ~= 'probes' or ARGV[7] ~= 'none' then needMemory(probes) end

local FIELDS = {'generation', 'opens', 'openUntil', 'probeFor', 'passed', 'calls', 'failures', 'streak'}
local stored, c = call('HMGET', state, unpack(FIELDS)), {}
for i, field in ipairs(FIELDS) do c[field] = tonumber(stored[i]) or 0 end
local isStored, changed, granted = stored[1], false, 0

local function forget()
  call('DEL', probes, failureTimes, failedCalls, slices, reports)
end

local function isFirstCopy()
  call('ZREMRANGEBYRANK', reports, 0, -REPORTS)
  return call('ZADD', reports, 'NX', now, id) == 1
end

-- Generations are taken from the clock, so that none comes round again after a flush.
local function begin(opens, openFor, probeFor)
  forget()
  c = {
    generation = math.max(c.generation + 1, math.floor(now)), opens = opens,
    openUntil = opens > 0 and math.min(now + openFor, FOREVER) or 0, probeFor = probeFor,
    passed = 0, calls = 0, failures = 0, streak = 0,
  }
  changed = true
end

local function open()
  begin(c.opens + 1, tonumber(ARGV[4]), tonumber(ARGV[5]))
end

-- The calls and failures in failureRate's window. A slice holds the totals from before it began.
local function window()
  if rate.calls then
    call('ZREMRANGEBYSCORE', failedCalls, '-inf', c.calls - rate.calls)
    return math.min(c.calls, rate.calls), call('ZCARD', failedCalls)
  end
  call('ZREMRANGEBYSCORE', slices, '-inf', now - rate.period)
  if now - (scoreAt(slices, -1) or -FOREVER) >= rate.period / SLICES then
    call('ZADD', slices, now, string.format('%.0f:%.0f', c.calls, c.failures))
  end
  local calls, failures = string.match(call('ZRANGE', slices, 0, 0)[1], '(%d+):(%d+)')
  return c.calls - calls, c.failures - failures
end

local function isRateTooHigh()
  if not rate.threshold then return false end
  local calls, failures = window()
  return calls >= rate.minimumCalls and failures / calls >= rate.threshold
end

local function tripsOnFailure()
  c.calls, c.failures, c.streak = c.calls + 1, c.failures + 1, c.streak + 1
  if rate.calls then call('ZADD', failedCalls, c.calls, c.calls) end
  local failures = c.streak
  if terms.period then
    call('ZREMRANGEBYSCORE', failureTimes, '-inf', now - terms.period)
    call('ZADD', failureTimes, now, c.calls)
    failures = call('ZCARD', failureTimes)
  end
  return failures >= (terms.failureThreshold or FOREVER) or isRateTooHigh()
end

-- Of a run of successes, only the first at which the window holds minimumCalls can trip.
local function tripsOnSuccesses(count)
  local first = rate.threshold and math.min(count, math.max(1, rate.minimumCalls - window())) or 0
  c.calls, c.streak = c.calls + first, 0
  if isRateTooHigh() then return true end
  c.calls = c.calls + count - first
end

local function trips()
  if rate.period then window() end
  for i = 7, #ARGV do
    local run = tonumber(ARGV[i])
    if run > 0 and tripsOnSuccesses(run) then return true end
    for _ = 1, -run do
      if tripsOnFailure() then return true end
    end
  end
end

if action == 'reset' then
  begin(0, 0, 0)
elseif action == 'isolate' then
  begin(c.opens + 1, FOREVER, 0)
elseif action == 'calls' then
  if not isStored then
    forget()
    c.generation = theirs
  end
  if c.generation == theirs and c.opens == 0 and isFirstCopy() then
    changed = true
    if trips() then open() end
  end
elseif action == 'probes' then
  for i = 8, #ARGV do call('ZREM', probes, ARGV[i]) end
  local counts = ARGV[7] ~= 'none' and c.generation == theirs and c.opens > 0 and isFirstCopy()
  if counts and ARGV[7] == 'failure' then
    open()
  elseif counts then
    c.passed, changed = c.passed + 1, true
    if c.passed >= terms.successThreshold then begin(0, 0, 0) end
  end
elseif action == 'admit' and c.opens > 0 and now >= c.openUntil then
  call('ZREMRANGEBYSCORE', probes, '-inf', now)
  granted = countOf(probes, id)
  if granted == 0 then
    granted = math.max(0, math.min(tonumber(ARGV[7]), terms.halfOpenMax - call('ZCARD', probes)))
    for i = 1, granted do call('ZADD', probes, now + c.probeFor, id .. ':' .. i) end
  end
end

if changed then
  local values = {}
  for i, field in ipairs(FIELDS) do values[2 * i - 1], values[2 * i] = field, c[field] end
  call('HSET', state, unpack(values))
end
local openFor = c.openUntil >= FOREVER and FOREVER or math.ceil(math.max(0, c.openUntil - now))
local life = IDLE + math.max(terms.period or 0, rate.period or 0, openFor % FOREVER)
for _, key in ipairs(KEYS) do call('PEXPIRE', key, math.min(math.ceil(life), FOREVER)) end
return {c.generation, c.opens, openFor, granted}
`);var j=class{first=void 0;last=void 0;size=0;push(e){e.list=this,e.previous=this.last,this.last===void 0?this.first=e:this.last.next=e,this.last=e,this.size++}remove(e){let{previous:t,next:n}=e;t===void 0?
this.first=n:t.next=n,n===void 0?this.last=t:n.previous=t,e.list=e.previous=e.next=void 0,this.size--}shift(){let e=this.first;return e!==void 0&&this.remove(e),e}toArray(){let e=[];for(let t=this.first;t!==
void 0;t=t.next)e.push(t);return e}},ye=class{list=void 0;previous=void 0;next=void 0;unlink(){this.list?.remove(this)}};var tt=class extends j{#e=void 0;ms=0;closes=0;#t=()=>{this.closes=-1/0;for(let e of this.toArray())e.list===this&&(this.remove(e),e.expire())};open(e,t){let n=I||K()?0:1;this.ms=e,this.closes=t+n,this.#e=
new g(e+n,this.#t)}remove(e){super.remove(e),this.size===0&&this.#e.cancel()}},nt=class{#e=new tt;set(e,t,n=d()){let i=this.#e;i.size>0&&(i.ms!==t||n>=i.closes||K())&&(i=this.#e=new tt),i.size===0&&i.
open(t,n),i.push(e)}};var In={maxQueue:H(0),queueTimeout:x},ge=1e6;function _t(r){return new de(`Refused: the queue is full (maxQueue ${r})`)}var rt=class{#e;constructor(e){this.#e=e}then(e,t){t(this.#e)}},jt=class{list=void 0;previous=void 0;next=void 0;source=void 0;resolve;alarm=void 0;claim=void 0;scope=void 0;constructor(e){
this.resolve=e}abort(e){this.list?.dismiss(this,e)}},be=class extends j{#e;#t;#n;rejections=0;constructor(e,t){super(),this.#t=t,this.#e=e}wait(e,t,n){return this.#r(e,t,n,void 0)}waitWith(e,t){return this.#r(
e.source,t,void 0,e)}#r(e,t,n,i){let s=t?.maxQueue??ge;if(this.size>=s)return this.rejections++,P(Dt(i,_t(s)));let o,a=new Promise(u=>o=new jt(u));return o.claim=n,o.scope=i,I&&(a=this.#s(o,a)),this.push(
o),t?.queueTimeout&&this.#i(o,t.queueTimeout),Ce(e,o),a}#s(e,t){let{resolve:n}=e,i=!1,s=!1;e.resolve=a=>{i=!(a instanceof rt),n(a)};let o=pe((a=!1)=>{a||(s=!0,i?this.#t?.():e.abort(Lt()))});return t.finally(
()=>o(!0)).then(a=>{if(s)throw Dt(e.scope,Lt());return a})}#i(e,t){if(t===1/0)return;let n=()=>{this.rejections++,e.abort(new Ke(`Refused: no free slot within ${t} ms`))},i=d();e.alarm=Object.assign(new ye,
{expire:n,at:i+t}),(this.#n??=new nt).set(e.alarm,t,i)}grant(e){for(;this.first?.alarm!==void 0&&d()>this.first.alarm.at;)this.first.alarm.expire();let t=this.shift();return t?.resolve(t.scope??e),t!==
void 0}grantAll(e){for(;this.size>0;)this.grant(e)}dismiss(e,t){this.remove(e),e.resolve(new rt(Dt(e.scope,t))),this.size===0&&this.#e?.(t)}refuseAll(e){for(;this.first!==void 0;)this.dismiss(this.first,
e)}remove(e){super.remove(e),e.source?.remove(e),e.alarm?.list?.remove(e.alarm)}};function Dt(r,e){return r===void 0?e:{scope:r,reason:e}}var we=class extends be{cost=0;cheapest=1/0;dearest=0;bookmark=void 0;#e;#t;constructor(e,t){super(),this.#e=e,this.#t=t}get front(){return this.first?.claim}waiters(){return this.toArray()}has(e){return e.
list===this}grantTo(e,t){return e.alarm!==void 0&&d()>e.alarm.at&&e.alarm.expire(),this.has(e)?(this.remove(e),e.resolve(t),!0):!1}refuse(e,t){super.dismiss(e,t)}refuseSome(e,t=this.waiters()){let n=0;
for(let i of t){let s=e(n,i.claim);s===void 0?n+=i.claim.cost:this.refuse(i,s)}}dismiss(e,t){let n=e===this.first;super.dismiss(e,t),n&&this.#t()}push(e){super.push(e);let{cost:t}=e.claim;this.bookmark??=
e,this.cost+=t,this.cheapest=Math.min(this.cheapest,t),this.dearest=Math.max(this.dearest,t),this.#e.pending++}remove(e){e===this.bookmark&&(this.bookmark=e.next),super.remove(e),this.cost-=e.claim.cost,
this.#e.pending--,!(this.size>0)&&(this.cost=this.dearest=0,this.cheapest=1/0)}};var B=1e3,Pe=class{pending=0;admitted=0;rejections=0};function $(r,e){return{grants:new Array(r).fill(e)}}function _(r){return{grants:[],shortage:{refuse:r,pollIn:0}}}var W=class{#e;#t;#n;#r;#s=0;#i=1/0;#o;#a=0;#u=!1;#l=!1;#c=!1;#m=!1;#d;constructor(e,t={},n=new Pe){
this.#e=n,this.#t=e,this.#n=t,this.#r=new we(n,()=>this.#R())}get pending(){return this.#r.size}get rejections(){return this.#e.rejections+this.#r.rejections}get isHeld(){return this.#i===0}wait(e,t=1/0,n=1){
let i={cost:n,due:t,isAsked:!1},s=this.#w(this.#o,this.#r.cost,i);return s!==void 0?P(s):(this.#u||=this.#o===void 0,this.isHeld||this.#h(),this.#r.wait(e,this.#n,i))}wake(){this.#r.size!==0&&(this.#c=
!0,this.#h())}replan(){this.#u=this.#l=!0,this.wake()}#h(){this.#m||(this.#m=!0,Promise.resolve().then(()=>{this.#m=!1,this.#f()}))}#f(){let e=this.#r;for(this.#s===0&&(e.bookmark=e.first,this.isHeld&&
this.#c&&(this.#i=1));e.bookmark!==void 0&&this.#s<this.#i;)if(this.#y()===B)return}#y(){let e=this.#r,{cost:t}=e.bookmark.claim,n=[],i=-1/0;for(;e.bookmark?.claim.cost===t&&n.length<B;){let s=e.bookmark;
s.claim.isAsked=!0,i=Math.max(i,s.claim.due),n.push(s),e.bookmark=s.next}return this.#c=!1,this.#d?.cancel(),this.#s++===0&&(this.#l=!1),this.#t.ask(n.length,{cost:t,due:i,isFirst:n[0]===e.first}).then(
s=>this.#b(n,s)),n.length}#b(e,{grants:t,shortage:n}){let i=this.#r,{cost:s}=e[0].claim;for(let a of e)a.claim.isAsked=!1;this.#p(t,s,e);let o=n===void 0?void 0:this.#g(n,s,e);o!==void 0&&(!this.isHeld||
o===i.first)?(this.#o=n,this.#a=s,this.#i=0):!this.isHeld&&i.size>0&&(this.#i++,i.bookmark===void 0&&(this.#o=void 0)),this.#s--,this.isHeld&&this.#s===0&&this.#k(),this.#R(),this.#f()}#p(e,t,n){let i=this.#r,
s=0;for(let o=0;s<e.length;){for(;o<n.length&&!i.has(n[o]);)o++;let a=n[o],{first:u}=i,l=u?.claim.cost===t&&(!u.claim.isAsked||!a)?u:a;if(l===void 0)break;if(this.isHeld&&l!==u&&!u.claim.isAsked){this.#u=
!0;break}i.grantTo(l,e[s])&&s++}this.#e.admitted+=s,s<e.length&&this.#t.giveBack(e.slice(s))}#g(e,t,n){let i=this.#r,s=n.filter(o=>i.has(o));for(i.refuseSome((o,a)=>this.#w(e,o,a),s);n.length===B&&i.bookmark?.
claim.cost===t;){let o=this.#w(e,0,i.bookmark.claim);if(o===void 0)break;i.refuse(i.bookmark,o)}return s.find(o=>i.has(o))}#k(){let e=this.#o;this.#u&&this.#r.refuseSome((t,n)=>this.#w(e,t,n)),this.#u=
this.#l,this.#d=new g(e.pollIn,()=>this.wake())}#w(e,t,n){let i=e?.refuse(t,n);return i instanceof E&&this.#e.rejections++,i}#R(){let{front:e}=this.#r;if(e!==void 0){this.isHeld&&e.cost!==this.#a&&this.
wake();return}this.#d?.cancel(),this.#o=void 0,this.#i=1/0,this.#s===0&&this.#t.onIdle?.()}};var Or=1e3,Gn=100,Cr=100,it=class{view={generation:{id:0,opens:0},until:0,time:-1/0};openings=0;#e;#t;#n;#r;#s;#i=[];#o=0;#a;#u=!1;#l;constructor(e,t,n){this.#e=e,this.#t=t,this.#n=n,this.#r=["state",
"probes","failure-times","failed-calls","slices","reports"].map(i=>e.key(`circuit:${i}`)),this.#s=JSON.stringify(t)}recentView(){let e=d()-this.view.time;if(!(e>=Or))return e>=Gn&&this.#d(),this.view}refresh(){
d()-this.view.time>=Gn&&this.#d()}async admit(e){let t=this.#e.newId(),n=this.#y("admit",void 0,[e],t),i=Math.min(e,this.#t.halfOpenMax),s=await this.#b(n,c=>this.free(ie(t,c?.[3]??i)));if(s===void 0)
return;let[o,a,,u]=s,l=this.#g(o,a);return ie(t,u).map(c=>({id:c,generation:l}))}async endProbe({id:e,generation:t},n){let i=this.#y("probes",t,[n,e]);return this.#e.isOut()?(this.free([e]),!1):await this.#b(
i)!==void 0}free(e){if(e.length===0)return;let t=this.#y("probes",void 0,["none",...e]);this.#e.send(et,this.#r,t).catch(m)}async force(e){return await this.#b(this.#y(e,void 0,[]))!==void 0}beginCall(){
this.#o++}endCall(e,t){if(this.#o--,t!=="none"&&e===this.view.generation){let n=t==="success"?1:-1,i=this.#i.length-1;if(this.#i[i]*n>0?this.#i[i]+=n:this.#i.push(n),t==="failure")return this.#a??=Promise.
resolve().then(()=>this.#c())}this.#m()}async#c(){this.#a=void 0;let e=[];for(;this.#i.length>0;)e.push(this.#b(this.#f()));return!(await Promise.all(e)).includes(void 0)}#m(){this.#i.length!==0&&(this.#o===
0?this.#d():this.#l??=new g(Cr,()=>this.#d()))}#d(){if(this.#h(),this.#u||this.#a!==void 0||this.#e.isOut())return;this.#u=!0;let e=this.#i.length>0?this.#f():this.#y("admit",void 0,[0]),t=d();this.#e.
send(et,this.#r,e).then(n=>this.#p(n,t),m).then(()=>{this.#u=!1,this.#m()})}#h(){this.#l?.cancel(),this.#l=void 0}#f(){return this.#h(),this.#y("calls",this.view.generation,this.#i.splice(0,B))}#y(e,t,n,i=this.#e.
newId()){if(t===void 0)return[e,this.#s,0,0,0,i,...n];let s=t.nextOpenFor??=this.#t.openFor(t.opens+1),o=this.#t.probeFor(s);return[e,this.#s,t.id,s,o,i,...n]}async#b(e,t){let n=d(),i=await this.#e.ask(
et,this.#r,e,t);return i!==void 0&&this.#p(i,n),i}#p([e,t,n],i){if(i<this.view.time)return;let s=this.#g(e,t);s!==this.view.generation&&(t>0&&this.openings++,this.#i=[],this.#h()),this.view={generation:s,
until:n>=Me?1/0:d()+n,time:i},this.#n()}#g(e,t){let n=this.view.generation;return n.id===e&&n.opens===t?n:{id:e,opens:t}}};var st=class{queue=new be(void 0,()=>this.release());#e;#t=0;constructor(e){this.#e=e}get limit(){return this.#e}get used(){return this.#t}get available(){return Math.max(0,this.#e-this.#t)}tryTake(){
return re(),this.#t>=this.#e?!1:(this.#t++,!0)}release=()=>{this.#t--,this.queue.size>0&&this.#n()};resize(e){this.#e=e,this.#n()}#n(){for(;this.#t<this.#e&&this.queue.grant();)this.#t++}queueing(e,t){
let n=i=>e(i.wake());return i=>this.queue.waitWith(i,t).then(n,Mr)}around(e,t={}){let n=Lr(this.release),i=this.queueing(s=>s.defer(n()).proceed(e),t);return(s,o)=>this.tryTake()?e(s.defer(n()),o):i(s)}};
function Lr(r){let e=We(r);return I?()=>We(pe(r)):()=>e}function Mr({scope:r,reason:e}){return r.failNow(e)}var Nn={must:"a node-redis or ioredis client, or one of iovalkey, Bun, @upstash/redis or @db/redis",isKind:r=>f(r,"eval","evalSha")||f(r,"eval","evalsha")||Dn(r)||r instanceof Promise};function Fn(r,e){
let t=e,n=Pr(t);if(n!==void 0)throw new TypeError(`Cannot ${r}: "client" ${n}`);return Dn(t)?Dr(t):f(t,"evalSha")?Gr(t):t.evalsha.length===3||f(t,"createScript")?Fr(t):Nr(t)}function Pr(r){if(r instanceof
Promise)return"is a promise; await it, and pass the client itself";if(Ir(r))return"is a pipeline or a transaction, which only queues commands; pass the client itself";if(f(r,"EVALSHA","send_command"))
return"is node-redis 3 or older, which answers through callbacks; use node-redis 4 or later";if(f(r,"EVALSHA","sendCommand")&&!("isOpen"in r))return"is from node-redis's legacy(), which answers throug\
h callbacks; pass the client itself"}function Ir(r){return r.isPipeline===!0||f(r,"execAsPipeline")||f(r,"exec","length")&&!f(r,"pipeline")||f(r,"flush","execReply")}function Dn(r){return f(r,"send","\
connect","getBuffer")&&"connected"in r}function jn(r,e,t){return[r,`${e.length}`,...e,...t]}function Gr(r){if(f(r,"commandsExecutor")&&!f(r,"select"))return{run:(t,n,i,s)=>r.sendCommand(i[0],!1,[t,...jn(
n,i,s)])};let e=r.options?.legacyMode&&"v4"in r?r.v4:r;return{run:(t,n,i,s)=>e[t==="EVAL"?"eval":"evalSha"](n,{keys:i,arguments:s})}}function Nr(r){let e=(t,...[n,i,s,o])=>t[n.toLowerCase()](i,s.length,
...s,...o);return!r.isCluster||!r.options?.enableAutoPipelining?{run:(...t)=>e(r,...t)}:{async run(...t){let n=r.pipeline();e(n,...t);let[[i,s]]=await n.exec();if(i)throw i;return s}}}function Fr(r){return{
run:(e,...t)=>r[e.toLowerCase()](...t)}}function Dr(r){let e=!1;return{run:(t,...n)=>r.send(t,jn(...n)),revive(){r.connected||e||(e=!0,Promise.resolve().then(()=>r.connect()).catch(m).then(()=>e=!1))}}}var _n=new G([],`
local scratch = KEYS[1]
local READ = {string = {'GET'}, hash = {'HMGET', 'a'}, zset = {'ZCARD'}}
local SAMPLE = {
  SET = {1}, HSET = {'a', 1}, HMGET = {'a'}, ZADD = {1, 'a'}, ZREM = {'a'}, ZSCORE = {'a'},
  ZRANK = {'a'}, ZRANGE = {0, 0}, ZCOUNT = {0, 0}, ZRANGEBYSCORE = {0, 0},
  ZREMRANGEBYSCORE = {0, 0}, ZREMRANGEBYRANK = {0, 0}, PEXPIRE = {1},
}
needMemory(scratch)
for i = 2, #KEYS do
  local read = READ[ARGV[i - 1]]
  call(read[1], KEYS[i], unpack(read, 2))
end
for i = #KEYS, #ARGV do
  if ARGV[i] ~= 'TIME' then
    call('PEXPIRE', scratch, 0)
    call(ARGV[i], scratch, unpack(SAMPLE[ARGV[i]] or {}))
    call('PEXPIRE', scratch, 0)
  end
end
return {}
`);var se={client:b(Nn),name:b({...F,must:"a string that is not empty and has no braces",inRange:r=>/^[^{}]+$/.test(r)}),prefix:{...F,must:"a string that has no braces",inRange:r=>!/[{}]/.test(r)},commandTimeout:D,
onOutage:N("local","allow","refuse"),onError:v,onRecovery:v};function ot(r){let e={...r};for(let t in se)Reflect.deleteProperty(e,t);return e}var jr="v1",_r=100,Un=5e3,Ur=1e3,Kr=5,Vr=256,Z=class{onOutage;id=Ft(
crypto.getRandomValues(new Uint8Array(8)));outage=void 0;#e;#t;#n;#r;#s;#i=new Set;#o=new st(Vr);#a=0;#u=0;#l=0;#c;#m=-1/0;#d=Un;#h=-1/0;#f=!1;constructor(e,t){let{name:n,prefix:i="",commandTimeout:s=250,
onOutage:o="local",onError:a}=t;this.#e=Fn(e,t.client),this.#t=`${i}sentinel:${jr}:{${n}}:`,this.#s=O(t.onRecovery??m,void 0),this.#n=s,this.onOutage=o,this.#r=a?O(a,void 0):u=>{console.error(`Sentine\
l: Redis is out for "${n}" (${o}): ${le(u)}`)}}key(e){return this.#t+e}newId(){return`${this.id}:${++this.#a}`}snapshot(){return this.isOut(),{outage:this.outage===void 0?0:1,outages:this.#u}}isOut(){
return this.outage===void 0?!1:(this.#f||=d()-this.#h>Ur,d()>=this.#m&&(this.#e.revive?.(),this.#p(!0)),!this.#f)}send(e,t,n){return this.#c??={script:e,keys:t},e.run(this.#e,t,n)}ask(e,t,n,i=m){if(this.
isOut())return Promise.resolve(void 0);let s=()=>this.#y(e,t,n,i);return this.#o.tryTake()?s():this.#o.queue.wait(void 0).then(s,o=>{this.fail(o)})}#y(e,t,n,i){return this.outage!==void 0&&!this.#f?(this.#o.
release(),Promise.resolve(void 0)):new Promise(s=>{let o=c=>{this.#i.delete(o),this.#o.release(),l.cancel(),s(c)},a=c=>{this.#c={script:e,keys:t},this.fail(c)},u=(c,R)=>{let U=Math.ceil(c/R);return new g(
U,()=>{c>U?l=u(c-U,R-1):a(new Error(`Redis did not answer within ${this.#n} ms`))})},l=u(this.#n,Kr);this.#i.add(o),this.send(e,t,n).then(c=>this.#i.has(o)?o(c):i(c),c=>{this.#i.has(o)&&a(c),i()})})}fail(e){
let t=this.outage===void 0;this.outage??={cause:e},this.#h=Math.max(this.#h,d()),this.#f=!1;for(let n of this.#i)n();d()>=this.#m&&this.#p(!0),t&&(this.#u++,this.#l=d(),this.#r(e))}#b(){this.outage!==
void 0&&(this.outage=void 0,this.#s(d()-this.#l))}#p(e){let t=d();this.#m=t+this.#d,this.#d*=2,this.#h=1/0;let n=()=>{this.#m=t+_r,this.#d=Un,this.#h=d(),this.#f=!1},{script:i,keys:s}=this.#c;this.send(
_n,[this.key("ping"),...s],[...i.keyTypes,...i.commands]).then(()=>{n(),d()-t<=this.#n?this.#b():e&&this.outage!==void 0&&this.#p(!1)},n)}};var Br={closed:0,halfOpen:1,open:2},Kn=Symbol("unreported failure"),Kt=class extends T{#e;#t;#n;#r;#s;#i;#o="closed";#a={rejections:0,openings:0};constructor(e){super(),p("create RedisCircuitBreaker",
e,{...De,...se});let t=je("create RedisCircuitBreaker",e),{onStateChange:n}=this.#e=ot(e);this.#s=n&&O(n,void 0),this.#t=new Z("create RedisCircuitBreaker",e),this.#n=new it(this.#t,t,()=>{this.#t.outage===
void 0&&this.#m(),this.#p()}),this.#r=new W({ask:i=>this.#h(i),giveBack:i=>this.#n.free(i.flatMap(s=>typeof s=="object"?s.id:[]))})}get state(){return this.#n.refresh(),this.#p()}snapshot(){return this.#n.
refresh(),this[Nt]()}[Nt](){let e=Br[this.#p()],{rejections:t,openings:n}=this.#c();return{...this.#t.snapshot(),rejections:t+this.#r.rejections,circuitState:e,openings:n+this.#n.openings}}async reset(){
return await this.#n.force("reset")?!0:(this.#n.view={...this.#n.view,time:-1/0},this.#d.reset(),this.#p(),!1)}async isolate(){return await this.#n.force("isolate")?!0:(this.#d.isolate(),!1)}[S](e){let t=ze(
this.#e,e),n=this.#u(e);return i=>{if(this.#t.isOut())return n(i);let s=this.#n.recentView();return s?.generation.opens===0?t(i,this.#f()):s!==void 0&&Vt(s)==="open"?this.#l(i,Ut(s)):V(i,this.#r.wait(
i.source),(o,a)=>{if(a==="outage")return i.proceed(n);if(a!=="closed")return t(i,this.#y(a));let{view:u}=this.#n;return u.generation.opens===0?t(i,this.#f()):this.#l(i,Ut(u))})}}#u(e){let t=this.#t;return n=>(this.#p(),
t.onOutage==="allow"?n.proceed(e):t.onOutage==="refuse"?this.#l(n,new ee("Refused: Redis is out",t.outage)):this.#d[S](e)(n))}#l(e,t){return this.#a.rejections++,e.fail(t)}#c(){let{rejections:e=0,openings:t=0}=this.#i?.
snapshot()??{};return{rejections:this.#a.rejections+e,openings:this.#a.openings+t}}#m(){this.#i!==void 0&&(this.#a=this.#c(),this.#i=void 0)}get#d(){if(this.#i!==void 0)return this.#i;let{shouldTrip:e=()=>!0}=this.#e,
t=this.#i=new Je({...this.#e,shouldTrip:s=>s===Kn||e(s),onStateChange:()=>this.#p()}),{generation:{opens:n},until:i}=this.#n.view;return n>0&&t[Gt](n,i),this.#a.openings-=t.snapshot().openings,t}async#h(e){
if(this.#n.recentView()?.generation.opens===0)return $(e,"closed");let t=await this.#n.admit(e);if(t===void 0)return $(e,"outage");let{view:n}=this.#n;return n.generation.opens===0?$(e,"closed"):t.length===
e?{grants:t}:{..._(()=>Ut(n)),grants:t}}#f(){let{generation:e}=this.#n.view;return this.#n.beginCall(),{record:t=>this.#n.endCall(e,t)?.then(this.#b)}}#y(e){return{record:t=>{if(t==="none")return void this.#n.
free([e.id]);let n=this.#n.endProbe(e,t);return t==="failure"?n.then(this.#b):n}}}#b=e=>e||this.#d.state==="open"?void 0:this.#d.run(()=>Promise.reject(Kn)).catch(m);#p(){let e=this.#t.outage===void 0?
Vt(this.#n.view):this.#g(),t=this.#o;return this.#o=e,t!==e&&this.#s?.(t,e),e}#g(){let{onOutage:e}=this.#t;return e!=="local"?e==="allow"?"closed":"open":this.#d.state}};function Vt({generation:r,until:e}){
return r.opens===0?"closed":d()<e?"open":"halfOpen"}function Ut(r){return Vt(r)==="halfOpen"?Ve():cn(r.until)}var Bt={limit:w(1),interval:D},Vn={limit:b(Bt.limit),interval:b(Bt.interval),burst:w(1)},at={...Vn,algorithm:N("tokenBucket","slidingWindow"),maxWait:x,perKey:X,limitFor:v,maxKeys:w(1),whenFull:N("ref\
use","evict")},Wr=k("a finite number, no further from 0 than 2\u2075\xB3",r=>Math.abs(r)<=2**53),ke=1e4,L=1e-9;function oe(r,e){return r?.limit===e?.limit&&r?.interval===e?.interval&&r?.burst===e?.burst}
function q(r,{limit:e,burst:t}){if(r<=t)return;let n=`${t===e?"limit":"burst"} (${t})`;return At(new RangeError(`Cannot spend from a rate limit: "cost" must be \u2264 its ${n}, got ${r}`))}var Re=class{usual;#e;#t;constructor(e,t){
let{algorithm:n,burst:i,limit:s,interval:o,limitFor:a,perKey:u}=t;if(this.#e=e,this.#t={algorithm:n,burst:i,limit:s,interval:o,limitFor:a,perKey:u},this.usual=this.#r(`create ${e}`,t),a!==void 0&&!u)throw new TypeError(
`Cannot create ${e}: "limitFor" needs "perKey" to be true`)}keyOf(e){return this.#t.perKey?e:void 0}readKey(e,t){return t!==void 0&&h(`${e} ${this.#e}`,"key",t,F),this.keyOf(t)}checkCost(e){e!==1&&h(`\
acquire from ${this.#e}`,"cost",e,ae)}checkAdjustment(e){h(`adjust ${this.#e}`,"amount",e,Wr)}tierOf(e){let{limitFor:t}=this.#t;if(!(e===void 0||t===void 0))try{return this.#n(t(e))}catch(n){throw At(
n)}}#n(e){if(e===void 0)return;let t=`use the rate from ${this.#e}'s "limitFor"`;if(f(e,"then"))throw Promise.resolve(e).catch(m),new TypeError(`Cannot ${t}: it must be returned at once, got a promise`);
return h(t,"rate",e,Y),p(t,e,Vn),this.#r(t,e)}updated(e){let t=`update ${this.#e}`;p(t,e,Bt);let{limit:n=this.usual.limit,interval:i=this.usual.interval}=e;return this.#r(t,{limit:n,interval:i})}#r(e,{
limit:t,interval:n,burst:i=this.#t.burst}){if(this.#t.algorithm==="slidingWindow"&&i!==void 0)throw new TypeError(`Cannot ${e}: "burst" is only for a token bucket, got ${i}`);return{limit:t,interval:n,
burst:i??t}}};var ut=128;function Wt(r){return r<=ut?0:r/100}var Ae=class{#e;#t;#n=!1;#r=-1/0;#s;constructor(e,t){this.#e=e,this.#t=t}request(){if(this.#e()<=ut)return this.#o();if(this.#n)return;this.#n=!0;let e=this.#r-
d();e>0?this.#s=Xe(e,()=>this.#o()):Promise.resolve().then(()=>this.#n&&this.#o())}settle(){this.#e()===0&&this.#i()}#i(){this.#n=!1,this.#s?.cancel()}#o(){this.#i(),this.#r=d()+Wt(this.#e()),this.#t()}};var $r=16,Zr=.01,dt=class extends ye{key;#e;#t;#n;#r;#s;#i;#o=0;constructor(e,t,n,i){super(),this.key=e,this.#r=t,this.#s=t??i.rates.usual,this.#e=n,this.#t=i,this.#n=new we(i,()=>this.#a())}get hasWaiters(){
return this.#n.size>0}rate(){let e=this.#r??this.#t.rates.usual;return e!==this.#s&&this.#h(e,this.#t.updatedAt),e}setTier(e,t){return e===this.#r||oe(e,this.#r)?!1:(this.rate(),this.#r=e,this.#h(e??this.#t.
rates.usual,t),!0)}restsIn(e){return Math.max(0,this.#e.restsAt(this.rate())-e)}remaining(e){if(this.hasWaiters)return 0;let t=this.rate();return Math.max(0,Math.floor(t.burst-this.#e.spentAt(t,e)+L))}tryTake(e,t){
return this.hasWaiters&&re(),this.hasWaiters||this.#m(e,t)>e?!1:(this.#e.spend(this.rate(),e,t),this.#t.admitted++,!0)}adjust(e,t){t>=0?this.#e.spend(this.rate(),e,t):this.#e.giveBack(this.rate(),e,-t)}wait(e,t,n){
let i=e+this.#t.maxWait,s=this.#c(e,t);if(s>i||this.#n.size>=ge)return this.#l(s-e);let o={cost:t,due:i,lateness:this.#o},a=this.#n.wait(n,void 0,o);return this.#n.size===1&&(this.#t.onWaiting(this),this.
serve()),a}replan(e){let t=this.#n;t.dearest<=this.rate().burst&&this.#m(e,t.cost)<=t.front.due||t.refuseSome((i,{cost:s,due:o})=>this.#u(e,i,s,o)),this.serve()}serve(e=1/0){this.#i?.cancel();let t=this.#n,
n=d(),i=Math.max(0,n-e);this.#o+=i;for(let s=t.front;s!==void 0;s=t.front){let o=s.due+this.#o-s.lateness+Zr,a=this.#u(n,0,s.cost,o),u=this.#m(n,s.cost);if(a!==void 0)t.refuse(t.first,a);else if(u>n){
this.#i=Xe(u-n,()=>this.serve(u));return}else this.#e.spend(this.rate(),n,s.cost,Math.min(i,$r)),this.#t.admitted++,t.grant()}this.#t.onWaiting(this)}#a(){if(!this.hasWaiters)return this.serve();this.#i!==
void 0&&(this.#i.cancel(),this.#i=void 0,Promise.resolve().then(()=>this.hasWaiters&&this.serve()))}#u(e,t,n,i){let s=q(n,this.rate());if(s!==void 0)return s;let o=this.#m(e,t+n);return o>Math.max(i,e)?
this.#l(o-e):void 0}#l(e){return this.#t.rejections++,ce(e)}#c(e,t){let n=this.#n;if(!this.hasWaiters||t===1&&n.cheapest===1&&n.dearest===1||n.size>ut||this.#e.admitsEachAt===void 0)return this.#m(e,n.
cost+t);let s=[...n.waiters().map(({claim:o})=>o.cost),t];return this.#e.admitsEachAt(this.rate(),e,this.#d(e),s)}#m(e,t){return this.#e.admitsAt(this.rate(),e,this.#d(e),t)}#d(e){return Math.max(e,this.#t.
pausedUntil)}#h(e,t){this.#e.convert(this.#s,e,t),this.#s=e}};var qr=16,lt=class{byKey=new Map;waitedOn=new j;evicts;#e=new j;#t;constructor(e,t){this.#t=e,this.evicts=t}add(e){this.byKey.set(e.key,e),this.file(e)}file(e){e.unlink(),(e.hasWaiters?this.waitedOn:this.#e).
push(e)}touch(e){this.evicts&&this.file(e)}makeRoom(e){if(this.byKey.size<this.#t)return!0;let t=this.#n(e)??(this.evicts?this.#e.first:void 0);return t?.unlink(),t!==void 0&&this.byKey.delete(t.key)}roomIn(e){
return Math.max(1,(this.#e.first??this.waitedOn.first).restsIn(e))}#n(e){let t=this.#e.first;for(let n=0;t!==void 0&&n<qr;n++){if(t.restsIn(e)===0)return t;let i=t.next;this.evicts||this.file(t),t=i}}};var Ie=class{#e=[];#t=[];#n=0;#r=0;get size(){return this.#e.length-this.#n}get total(){return this.size===0?0:this.#t[this.#t.length-1]-this.#r}get newest(){return this.size===0?-1/0:this.#e[this.#e.
length-1]}timeToFree(e){if(e<=L)return-1/0;let t=this.#r+e-L,n=this.#n,i=this.#t.length-1;for(this.#t[n]>=t&&(i=n);n<i;){let s=n+i>>>1;this.#t[s]>=t?i=s:n=s+1}return this.size===0?-1/0:this.#e[n]}add(e,t,n=1/0){
if(t===0)return;let i=this.#r+this.total+t;(this.size>=n||e===this.newest)&&this.#s(),this.#e.push(e),this.#t.push(i)}takeBack(e){let t=this.total-e,n=-1/0;for(;this.size>0&&this.total>t;)n=this.#s();
t>this.total+L&&this.add(n,t-this.total)}forgetUpTo(e){for(;this.size>0&&this.#e[this.#n]<=e;)this.#r=this.#t[this.#n++];this.#n<=this.size||(this.#e=this.#e.slice(this.#n),this.#t=this.#t.slice(this.#n).
map(t=>t-this.#r),this.#n=this.#r=0)}#s(){return this.#t.pop(),this.#e.pop()}};var ct=class{#e=0;#t=-1/0;admitsAt(e,t,n,i){let s=this.#n(e,n)+(i-e.burst)*e.interval;return s>L*e.interval?n+s/e.limit:n}spend(e,t,n,i=0){this.#e=this.#n(e,t,-i*e.limit)+n*e.interval,this.#t=t}giveBack(e,t,n){
this.#e=Math.max(0,this.#n(e,t)-n*e.interval),this.#t=t}spentAt(e,t){return this.#n(e,t)/e.interval}restsAt(e){return this.#t+this.#e/e.limit}convert(e,t,n){let i=this.spentAt(e,n);this.#e=Math.min(i,
t.burst+Math.max(0,i-e.burst))*t.interval,this.#t=n}#n(e,t,n=0){return Math.max(n,this.#e-(t-this.#t)*e.limit)}},zr=1e3,mt=class{#e=new Ie;admitsAt(e,t,n,i){let{limit:s,interval:o}=e,a=Math.max(0,Math.
ceil((i-L)/s)-1),u=this.spentAt(e,t)+i-(a+1)*s;return Math.max(n,this.#e.timeToFree(u)+o)+a*o}admitsEachAt(e,t,n,i){let s=this.spentAt(e,t),o=new Ie,a=n;for(let u of i){let l=o.total+u-e.limit,c=Math.
max(o.timeToFree(l),this.#e.timeToFree(s+l));a=Math.max(a,c+e.interval),o.add(a,u)}return a}spend({limit:e,interval:t},n,i){this.#e.forgetUpTo(n-t),this.#e.add(n,i,e+zr)}giveBack(e,t,n){this.#e.takeBack(
n)}spentAt({interval:e},t){return this.#e.forgetUpTo(t-e),this.#e.total}restsAt({interval:e}){return this.#e.newest+e}convert(e,t,n){this.#e.forgetUpTo(n-e.interval)}};var ht=class extends T{#e;#t;#n;#r;#s=new Ae(()=>this.#e.pending,()=>{let e=d();for(let t of this.#r.waitedOn.toArray())t.replan(e)});#i=-1/0;constructor(e){super(),p("create RateLimiter",e,at),this.#e=
{rates:new Re("RateLimiter",e),updatedAt:0,pausedUntil:0,maxWait:e.maxWait??0,pending:0,admitted:0,rejections:0,onWaiting:t=>{this.#r.file(t),this.#s.settle()}},this.#t=e.algorithm==="slidingWindow"?mt:
ct,this.#n=e.maxKeys??ke,this.#r=new lt(this.#n,e.whenFull==="evict")}tryAcquire(e,t=1){let{rates:n}=this.#e;e=n.readKey("acquire from",e),n.checkCost(t);let i=this.#o(e,t),s=d();return this.#u(e,i,s,
t,0)?.tryTake(s,t)?!0:(this.#e.rejections++,!1)}adjust(e,t){let{rates:n}=this.#e;n.checkAdjustment(e),t=n.readKey("adjust",t);let i=n.tierOf(t),s=d(),o=e>0?this.#u(t,i,s,e,1/0):this.#a(t,i,s);o?.adjust(
s,e),o?.hasWaiters&&(o.serve(),e>0&&this.#s.request())}status(e){let{rates:t,pausedUntil:n}=this.#e;e=t.readKey("read",e);let i=t.tierOf(e),s=d(),o=this.#a(e,i,s),{limit:a,burst:u}=i??t.usual;return{limit:a,
remaining:n>s?0:o?.remaining(s)??u,resetMs:Math.ceil(Math.max(o?.restsIn(s)??0,n-s))}}pause(e){h("pause RateLimiter","ms",e,Q);let t=d()+e;t<=this.#e.pausedUntil||(this.#e.pausedUntil=t,this.#s.request())}update(e){
let{rates:t}=this.#e,n=t.updated(e);if(oe(n,t.usual))return;let i=d();if(i>=this.#i){let{byKey:s}=this.#r;for(let o of s.values())o.rate();this.#i=i+Wt(s.size)}t.usual=n,this.#e.updatedAt=i,this.#s.request()}snapshot(){
let{rates:e,pending:t,admitted:n,rejections:i}=this.#e;return{limit:e.usual.limit,pending:t,admitted:n,rejections:i}}[S](e){return t=>{let n=this.#e.rates.keyOf(t.settings.key),{cost:i=1}=t.settings,s;
try{s=this.#o(n,i)}catch(l){return t.fail(l)}let o=d(),a=this.#u(n,s,o,i,this.#e.maxWait);if(a===void 0)return this.#e.rejections++,t.fail(Be(this.#r.roomIn(o),this.#n));if(a.tryTake(o,i))return e(t);
let u=a.wait(o,i,t.source);return u instanceof Error?t.fail(u):V(t,u,()=>t.proceed(e))}}#o(e,t){let{rates:n}=this.#e,i=n.tierOf(e),s=q(t,i??n.usual);if(s!==void 0)throw s;return i}#a(e,t,n){let i=this.#r.
byKey.get(e);return i?.setTier(t,n)&&i.hasWaiters&&(i.serve(),this.#s.request()),i}#u(e,t,n,i,s){let o=this.#r,a=this.#a(e,t,n);if(a!==void 0)return o.touch(a),a;let{pausedUntil:u}=this.#e,l=!o.evicts||
(u>n?u<=n+s:i>0);if(l&&!o.makeRoom(n))return;let c=new dt(e,t,new this.#t,this.#e);return l&&o.add(c),c}};function $t(r,e){return e===1/0?e:r+Math.random()*(e-r)}function Bn(r,e){return r===1/0?r:r*$t(1-e,1+e)}var Wn=`
local spacing = interval / limit
local stored = call('HMGET', meter, 'spent', 'time')
local spentThen, thenTime = tonumber(stored[1]) or 0, tonumber(stored[2]) or now
local spent = math.max(0, spentThen - math.max(0, now - thenTime) / spacing)

local function spend(cost, count)
  spent = math.max(0, spent + cost * count)
  call('HSET', meter, 'spent', spent, 'time', now)
  if cost > 0 then keep(meter, spent * spacing) end
end

local function giveBack(amount)
  if spent > 0 then spend(-amount, 1) end
end

-- What the bucket regained between the grant and a later one may have been spent already.
local function undo(cost, time, ids)
  local refund = cost * #ids - math.max(0, thenTime - time) / spacing
  if spentThen > 0 and refund > 0 then call('HSET', meter, 'spent', math.max(0, spentThen - refund)) end
end

-- What was spent at a higher rate is forgotten when that rate would have repaid it.
local function restsIn()
  return math.min(spent * spacing, math.max(0, call('PTTL', meter)))
end

local function waitFor(amount)
  return math.min((spent + amount - burst) * spacing, restsIn() + math.max(0, amount - burst) * spacing)
end
`,$n=`
local SPARE_ENTRIES, MAX_REWRITTEN = 1000, 1000
local from = now - interval
local function text(number) return string.format('%.17g', number) end
local function after(time) return '(' .. text(time) end
local function entryOf(member, score)
  if not member then return nil end
  local before, total = member:match('(.+):(.+)')
  return {member = member, time = tonumber(score), before = tonumber(before), total = tonumber(total)}
end
local function entryAt(rank) return entryOf(unpack(call('ZRANGE', costs, rank, rank, 'WITHSCORES'))) end
local function put(time, before, total)
  if total - before > ROUNDING then call('ZADD', costs, time, text(before) .. ':' .. text(total)) end
end

-- A process with a longer interval still needs what is too old for this one.
local kept = interval
if not hasOwnRate then kept = math.max(interval, tonumber(call('GET', longest)) or 0) end
local last = entryAt(-1)
if action ~= 'status' then
  if kept == interval and not hasOwnRate and mayGrow then
    call('SET', longest, interval, 'PX', math.ceil(interval))
  end
  call('ZREMRANGEBYSCORE', meter, '-inf', now - kept)
  if last then call('ZREMRANGEBYSCORE', costs, '-inf', now - kept) end
end

local calls, oldest, first, spent
local function read()
  calls = call('ZCOUNT', meter, after(from), '+inf')
  if last and last.time <= now - kept then last = nil end
  oldest = last and call('ZCOUNT', costs, '-inf', from)
  first = last and entryAt(oldest)
  spent = calls + (first and last.total - first.before or 0)
end
read()

local function newest() return math.max(scoreAt(meter, -1) or -FOREVER, last and last.time or -FOREVER) end

-- Past a bound that only fractions reach, the last entry takes the cost, which errs on the safe side.
local function addCost(time, amount)
  local before = last and last.total or 0
  local total = before + amount
  if last and (last.time >= time or call('ZCARD', costs) >= limit + SPARE_ENTRIES) then
    call('ZREM', costs, last.member)
    before, time = last.before, math.max(time, last.time)
  end
  put(time, before, total)
  last = entryAt(-1)
  keep(costs, time + kept - now)
end

local function spend(cost, count, id)
  if cost >= 1 then
    for i = 1, count do call('ZADD', meter, now, id .. ':' .. i) end
    keep(meter, kept)
  end
  if cost ~= 1 then addCost(now, count * (cost > 1 and cost - 1 or cost)) end
  read()
end

-- From the newest back: the calls after the last entry of costs, then that entry, and so on.
local function giveBack(amount)
  while amount > ROUNDING do
    local entry = last and last.time > from and last
    local newer = call('ZCOUNT', meter, after(entry and entry.time or from), '+inf')
    local count = math.min(newer, math.ceil(amount - ROUNDING))
    if count > 0 then
      local time = scoreAt(meter, -count)
      call('ZREMRANGEBYRANK', meter, -count, -1)
      amount = amount - count
      if amount < -ROUNDING then addCost(time, -amount) end
    elseif entry then
      call('ZREM', costs, entry.member)
      put(entry.time, entry.before, entry.total - amount)
      amount = amount - (entry.total - entry.before)
      last = entryAt(-1)
    else
      break
    end
  end
  read()
end

local function undo(cost, time, ids)
  local count = cost < 1 and #ids or 0
  for _, id in ipairs(ids) do count = count + call('ZREM', meter, id) end
  if cost == 1 or time <= from then return end
  local later = call('ZRANGEBYSCORE', costs, time - 0.0005, '+inf', 'WITHSCORES', 'LIMIT', 0, MAX_REWRITTEN)
  if #later == 0 or #later == 2 * MAX_REWRITTEN then return end
  local life, own = call('PTTL', costs), entryOf(later[1], later[2])
  local amount = math.min(count * (cost > 1 and cost - 1 or cost), own.total - own.before)
  for i = 1, #later, 2 do
    local entry = entryOf(later[i], later[i + 1])
    call('ZREM', costs, entry.member)
    put(entry.time, i == 1 and entry.before or entry.before - amount, entry.total - amount)
  end
  keep(costs, life)
end

local function restsIn() return math.max(0, newest() - from) end

-- When the newest admission was made that must go for the amount to be freed.
local function timeToFree(amount)
  local time, freed = FOREVER, 0
  if first then
    local low, high = oldest, call('ZCARD', costs)
    freed = last.total - first.before
    while low < high do
      local middle = math.floor((low + high) / 2)
      local entry = entryAt(middle)
      if entry.total - first.before + call('ZCOUNT', meter, after(from), entry.time) >= amount then
        high, time, freed = middle, entry.time, entry.before - first.before
      else
        low = middle + 1
      end
    end
  end
  local count = math.ceil(amount - freed)
  if count >= 1 and count <= calls then time = math.min(time, scoreAt(meter, count - calls - 1)) end
  return math.min(time, now)
end

local function waitFor(amount)
  local rounds = math.max(0, math.ceil((amount - ROUNDING) / limit) - 1)
  local excess = spent + amount - (rounds + 1) * limit - ROUNDING
  return (excess > 0 and timeToFree(excess) - from or 0) + rounds * interval
end

-- Another process may have lengthened the time that admissions are kept for.
if action == 'take' and kept > interval and spent > 0 then
  keep(meter, newest() + kept - now)
  keep(costs, newest() + kept - now)
end
`;var Zt=1e3,qt=1,zt=2;function Zn(r,e){return new G([r,"string","zset","string","zset","zset","zset"],`
local meter, pause, keys, longest, costs, turns, uses = unpack(KEYS)
local ROUNDING, MAX_POLL, SILENT = ${L}, ${Zt}, 1000
local action = ARGV[1]
local mayGrow = action == 'take' or action == 'pause' or (action == 'adjust' and tonumber(ARGV[8]) > 0)
if mayGrow then needMemory(keys) end
local pausedFor = (tonumber(call('GET', pause)) or 0) - now

if action == 'pause' then
  local ms = tonumber(ARGV[2])
  if ms > math.max(pausedFor, 0) then call('SET', pause, now + ms, 'PX', math.ceil(ms)) end
  return {}
end

-- A turn is named "process cost expiry". That of "fractions" holds nothing, and says that costs differ.
local function readTurns(process)
  local seen = {all = 0, ahead = 0}
  for _, member in ipairs(call('ZRANGE', turns, 0, -1)) do
    local owner, cost, expiry = member:match('(%S+) (%S+) (%S+)')
    cost = tonumber(cost)
    if tonumber(expiry) <= now then
      if mayGrow then call('ZREM', turns, member) end
    else
      seen[owner] = member
      seen.all, seen.costsDiffer = seen.all + cost, seen.costsDiffer or cost ~= 1
      if not seen[process] then seen.ahead = seen.all end
    end
  end
  return seen
end

local function takeTurn(owner, cost, ms, since)
  call('ZADD', turns, since or now, string.format('%s %.17g %.0f', owner, cost, now + ms))
  keep(turns, ms)
end

if action == 'leave' then
  local own = readTurns(ARGV[2])[ARGV[2]]
  if own then call('ZREM', turns, own) end
  return {}
end

local limit, interval, burst = tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4])
local hasOwnRate, maxKeys, evicts = ARGV[5] == '1', tonumber(ARGV[6]), ARGV[7] == '1'

-- Keys that only a process which doesn't evict has used go last, the first to rest first.
local function evict()
  local victim
  repeat
    victim = call('ZRANGE', uses, 0, 0)[1] or call('ZRANGE', keys, 0, 0)[1]
    call('ZREM', uses, victim)
  until call('ZREM', keys, victim) == 1
  local stem = pause:sub(1, -#'pause' - 1)
  local key = victim:sub(#stem + 1):match('^%a+(.*)')
  call('DEL', victim, stem .. 'costs' .. key, stem .. 'turns' .. key)
end

if mayGrow and maxKeys > 0 then
  if evicts then
    for _, rested in ipairs(call('ZRANGEBYSCORE', keys, '-inf', now)) do call('ZREM', uses, rested) end
  end
  call('ZREMRANGEBYSCORE', keys, '-inf', now)
  if call('ZSCORE', keys, meter) then
    if evicts then call('ZADD', uses, 'XX', now, meter) end
  elseif not evicts and call('ZCARD', keys) >= maxKeys then
    return {0, math.ceil(scoreAt(keys, 0) - now), ${qt}, 0}
  end
end
${e}
local function whole(ms) return math.ceil(math.min(math.max(0, ms, pausedFor), FOREVER)) end

local function listKey()
  if maxKeys == 0 then return end
  local ms = restsIn()
  if not mayGrow then return call('ZADD', keys, 'XX', now + ms, meter) end
  if evicts and not call('ZSCORE', keys, meter) and call('ZCARD', keys) >= maxKeys then evict() end
  call('ZADD', keys, now + ms, meter)
  keep(keys, ms)
  if not evicts then return end
  call('ZADD', uses, now, meter)
  call('ZREMRANGEBYRANK', uses, 0, -2 * maxKeys - 1)
  keep(uses, ms)
end

if action == 'status' then
  local isHeld = pausedFor > 0 or readTurns('').all > 0
  return {isHeld and 0 or math.max(0, math.floor(burst - spent + ROUNDING)), whole(restsIn())}
end

if action == 'refund' then
  undo(tonumber(ARGV[8]), tonumber(ARGV[9]), {unpack(ARGV, 10)})
  return {}
end

if action == 'adjust' then
  if mayGrow then spend(tonumber(ARGV[8]), 1, ARGV[9]) else giveBack(-ARGV[8]) end
  listKey()
  return {1}
end

local cost, count, id, process = tonumber(ARGV[8]), tonumber(ARGV[9]), ARGV[10], ARGV[11]
local isFirst, patience = ARGV[12] == '1', tonumber(ARGV[13])
local seen = readTurns(process)
local own = isFirst and seen[process]
local held = own and seen.ahead or seen.all
local others = own and seen.all - own:match(' (%S+)') or seen.all

local granted = 0
if pausedFor <= 0 and spent + held + cost <= burst + ROUNDING then
  -- A turn is for one call. Those after it go behind the other processes' turns.
  local fit = cost > 0 and math.floor((burst + ROUNDING - spent - others) / cost) or count
  granted, held = math.max(1, math.min(count, fit)), others
end
if granted > 0 and cost > 0 then
  spend(cost, granted, id)
  listKey()
  if cost < 1 then
    if seen.fractions then call('ZREM', turns, seen.fractions) end
    takeTurn('fractions', 0, math.min(restsIn(), FOREVER))
  end
end

local wait = granted < count and waitFor(held + cost) or 0
local hasTurn = seen[process] and not own
local since = own and granted == 0 and call('ZSCORE', turns, own)
if own then call('ZREM', turns, own) end
if granted < count and not hasTurn and whole(wait) <= patience and (cost ~= 1 or seen.costsDiffer) then
  hasTurn = true
  takeTurn(process, cost, math.min(whole(wait), MAX_POLL) + SILENT, since)
end
local reason = pausedFor > math.max(0, wait) and ${zt} or 0
return {granted, whole(wait), reason, clock[1] * 1e6 + clock[2], hasTurn and 1 or 0}
`)}var qn=Zn("hash",Wn),zn=Zn("zset",$n);var ft=class{#e;#t;#n;#r;#s;constructor(e,t,n){let{algorithm:i,perKey:s,maxKeys:o=ke,whenFull:a}=n;this.#e=e,this.#t=t,this.#n=i==="slidingWindow"?"window":"bucket",this.#r=i==="slidingWindow"?zn:qn,this.#s=
[s?o:0,+(a==="evict")]}async take(e,t,n){let{cost:i,due:s,isFirst:o}=n,a=this.#e.newId(),u=([z,,,yt])=>ie(a,z).map(ve=>({id:ve,cost:i,time:yt})),l=await this.#e.ask(this.#r,this.#u(e.key),this.#a("tak\
e",e,[i,t,a,this.#e.id,Number(o),s-d()]),z=>z&&this.refund(e,u(z)));if(l===void 0)return;let[,c,R,,U]=l,Ge=R===qt?"key":R===zt?"pause":"rate";return{admissions:u(l),wait:c,waitsFor:Ge,hasTurn:U===1}}refund(e,t){
if(!t[0]?.cost)return;let[{cost:n,time:i}]=t,s=t.map(({id:o})=>o);this.#o(e.key,this.#a("refund",e,[n,i/1e3,...s]))}leave(e){this.#o(e,["leave",this.#e.id])}async adjust(e,t){let n=this.#a("adjust",e,
[t,this.#e.newId()]),i=await this.#i(e.key,n);return i&&i[0]===1}async status(e){let t=await this.#i(e.key,this.#a("status",e,[]));return t&&{remaining:t[0],resetMs:t[1]}}async pause(e){return await this.#i(
void 0,["pause",e])!==void 0}#i(e,t){return this.#e.ask(this.#r,this.#u(e),t)}#o(e,t){this.#e.send(this.#r,this.#u(e),t).catch(m)}#a(e,{tier:t},n){let{limit:i,interval:s,burst:o}=t??this.#t.usual;return[
e,i,s,o,+(t!==void 0),...this.#s,...n]}#u(e){let t=e===void 0?"":`:${e}`;return[this.#n+t,"pause","keys","interval",`costs${t}`,`turns${t}`,"uses"].map(n=>this.#e.key(`rate:${n}`))}};var Ht=class extends T{#e;#t;#n;#r;#s;#i=new Map;#o=new Pe;#a=new Ae(()=>this.#o.pending,()=>{for(let{line:e}of this.#i.values())e.replan()});#u=-1/0;constructor(e){super(),p("create RedisRateLimiter",
e,{...at,...se}),this.#e=ot(e),this.#t=new Re("RedisRateLimiter",e),this.#n=new Z("create RedisRateLimiter",e),this.#r=new ft(this.#n,this.#t,e),this.#s=new ht({...this.#e,maxWait:0})}async tryAcquire(e,t=1){
return e=this.#t.readKey("acquire from",e),this.#t.checkCost(t),await this.#l(e,t,void 0,-1/0).then(()=>!0,n=>{if(n instanceof E)return!1;throw n})}async adjust(e,t){this.#t.checkAdjustment(e);let n=this.#c(
this.#t.readKey("adjust",t)),i=await this.#r.adjust(n,e);return i===void 0&&this.#s.adjust(e,t),this.#i.get(n.key)?.line.wake(),e>0&&this.#i.has(n.key)&&this.#a.request(),i??!1}async status(e){let t=this.#c(
this.#t.readKey("read",e)),{limit:n,burst:i}=t.tier??this.#t.usual,{onOutage:s}=this.#n,{remaining:o,resetMs:a}=await this.#r.status(t)??(s==="local"?this.#s.status(e):{remaining:s==="allow"?i:0,resetMs:0}),
u=this.#i.get(t.key)?.line.isHeld;return{limit:n,remaining:u?0:o,resetMs:a}}async pause(e){h("pause RedisRateLimiter","ms",e,Q),this.#s.pause(e),this.#u=Math.max(this.#u,d()+e);let t=await this.#r.pause(
e);return this.#a.request(),t}update(e){this.#t.usual=this.#t.updated(e),this.#s.update(e),this.#a.request()}snapshot(){return{...this.#n.snapshot(),limit:this.#t.usual.limit,...this.#o}}[S](e){let{maxWait:t}=this.#e;
return n=>{let{key:i,cost:s=1}=n.settings,o=t?d()+t:-1/0,a;try{a=this.#l(this.#t.keyOf(i),s,n.source,o)}catch(u){return n.fail(u)}return V(n,a,()=>n.proceed(e))}}#l(e,t,n,i){let s=this.#c(e),o=q(t,s.tier??
this.#t.usual);if(o!==void 0)throw o;return(this.#i.get(e)??this.#m(s)).line.wait(n,i,t)}#c(e){let t=this.#t.tierOf(e),n=this.#i.get(e);return n!==void 0&&!oe(t,n.tier)&&(n.tier=t,n.line.replan()),{key:e,
tier:t}}#m({key:e,tier:t}){let n=new W({ask:(s,o)=>this.#d(i,s,o),giveBack:s=>this.#r.refund(i,s.filter(o=>o!==void 0)),onIdle:()=>{i.hasTurn&&this.#r.leave(e),this.#i.delete(e),this.#a.settle()}},void 0,
this.#o),i={key:e,tier:t,line:n,hasTurn:!1};return this.#i.set(e,i),i}async#d(e,t,n){let i=q(n.cost,e.tier??this.#t.usual);if(i!==void 0)return _(()=>i);let s=await this.#r.take(e,t,n);if(s===void 0)return this.#h(
e,t,n.cost);let{admissions:o,wait:a,waitsFor:u}=s;return u==="key"?_(()=>Be(a,this.#e.maxKeys??ke)):(e.hasTurn=s.hasTurn,o.length===t?{grants:o}:{grants:o,shortage:this.#f(e,n.cost,a,u==="pause")})}async#h(e,t,n){
let{onOutage:i,outage:s}=this.#n;if(i==="allow")return $(t,void 0);if(i==="refuse")return _(()=>new J("Refused: Redis is out",s));let{key:o}=e,a=[];try{for(;a.length<t;)this.#s.tryAcquire(o,n)||await this.#s.
run(m,{key:o,cost:n}),a.push(void 0);return{grants:a}}catch(u){if(!(u instanceof J))return{..._(()=>u),grants:a};let l=d()<this.#u;return{grants:a,shortage:this.#f(e,n,u.retryAfterMs??0,l)}}}#f(e,t,n,i){
let s=e.tier??this.#t.usual,{limit:o,interval:a,burst:u}=s,l=this.#e.algorithm==="slidingWindow",c=i?u-t:0,R=d()+n;return{refuse:(U,{cost:Ge,due:z})=>{let yt=oe(s,e.tier??this.#t.usual),ve=U+Ge-t;if(!yt||
ve<0)return U>0&&z<d()?ce(1):void 0;let Xn=l?Math.floor(ve/o):Math.max(0,ve-c)/o,Jt=R+Xn*a;return q(Ge,s)??(Jt>z?ce(Math.max(1,Jt-d())):void 0)},pollIn:Math.min(n+$t(0,Math.min(n/10,10)),Zt)}}};var Se=new G(["zset","zset","zset"],`
local leases, waiting, polling = KEYS[1], KEYS[2], KEYS[3]
local STARVED, SILENT = 250, 500
local function leave(process)
  call('ZREM', waiting, process)
  call('ZREM', polling, process)
end

if ARGV[1] == 'leave' then
  leave(ARGV[2])
  return {}
end

if ARGV[1] == 'release' then
  for i = 2, #ARGV do call('ZREM', leases, ARGV[i]) end
  return {}
end

if ARGV[1] == 'acquire' then needMemory(leases) end
call('ZREMRANGEBYSCORE', leases, '-inf', now)

if ARGV[1] == 'renew' then
  local lease, gone = tonumber(ARGV[2]), {}
  for i = 3, #ARGV do
    if call('ZSCORE', leases, ARGV[i]) then call('ZADD', leases, now + lease, ARGV[i])
    else gone[#gone + 1] = i - 3 end
  end
  keep(leases, lease)
  return gone
end

local process, permits, lease = ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4])
local count, id, mayWait = tonumber(ARGV[5]), ARGV[6], ARGV[7] == '1'
local repeated = countOf(leases, id)
if repeated > 0 then return {repeated} end
for _, silent in ipairs(call('ZRANGEBYSCORE', polling, '-inf', now)) do leave(silent) end
if call('EXISTS', polling) == 0 then call('DEL', waiting) end

local starved = call('ZCOUNT', waiting, '-inf', now - STARVED)
local heldBack = math.min(starved, call('ZRANK', waiting, process) or starved)
local granted = math.max(0, math.min(count, permits - call('ZCARD', leases) - heldBack))
for i = 1, granted do call('ZADD', leases, now + lease, id .. ':' .. i) end
if granted > 0 then
  keep(leases, lease)
  leave(process)
end
if granted < count and mayWait then
  call('ZADD', waiting, 'NX', now, process)
  call('ZADD', polling, now + SILENT, process)
  keep(waiting, SILENT)
  keep(polling, SILENT)
end
return {granted}
`);var Hr=4,Xt=class extends Error{static{this.prototype.name="LeaseLostError"}},Yt=class extends te{id;expires;isRenewing=!1;lose;lost=new Promise(e=>this.lose=e);constructor(e,t){super(),this.id=e,this.
expires=t}},pt=class{lost=0;#e;#t;#n;#r=new Set;#s=[];#i;constructor(e,t,n){this.#e=e,this.#t=t,this.#n=n}hold(e,t){let n=new Yt(e,t+this.#n);return this.#r.add(n),this.#r.size===1&&this.#a(n.expires),
n}release(e){this.#o(e),!(this.#s.push(e.id)>1)&&Promise.resolve().then(()=>this.free(this.#s.splice(0)))}free(e){for(let t of Hn(e))this.#e.send(Se,this.#t,["release",...t]).catch(m)}#o(e){let t=this.#r.
delete(e);return this.#r.size===0&&this.#i?.cancel(),t}#a(e){this.#i?.cancel();let t=Math.min(this.#n/Hr,e-d());this.#i=new g(Math.max(0,t),()=>this.#u())}#u(){let e=d(),t=1/0;for(let i of this.#r)i.expires<=
e?this.#c(i,`it was not renewed within ${this.#n} ms`):t=Math.min(t,i.expires);this.#r.size>0&&this.#a(t);let n=[...this.#r].filter(i=>!i.isRenewing);for(let i of Hn(n))this.#l(i)}async#l(e){let t=d();
for(let n of e)n.isRenewing=!0;try{let n=["renew",this.#n,...e.map(s=>s.id)],i=await this.#e.send(Se,this.#t,n);for(let s of i)this.#c(e[s],"Redis no longer has it");for(let s of e)s.expires=t+this.#n}catch(n){
e.some(i=>this.#r.has(i))&&this.#e.fail(n)}for(let n of e)n.isRenewing=!1}#c(e,t){this.#o(e)&&(this.lost++,e.lose(new Xt(`Lost the lease on a permit: ${t}`,this.#e.outage)))}};function*Hn(r){for(let e=0;e<
r.length;e+=B)yield r.slice(e,e+B)}var Xr={permits:b(H(1)),lease:D,...In,...se},Yr=20,Qt=class extends T{#e;#t;#n;#r;#s;#i;#o;#a={leased:0,unleased:0};#u=!1;constructor(e){super(),p("create RedisSemaphore",e,Xr);let{permits:t,lease:n=1e4,
maxQueue:i=ge,queueTimeout:s}=e;this.#s=t,this.#i=n,this.#o=i;let o=this.#e=new Z("create RedisSemaphore",e);this.#t=["leases","waiting","polling"].map(a=>o.key(`semaphore:${a}`)),this.#n=new pt(o,this.#t,
n),this.#r=new W({ask:a=>this.#l(a),giveBack:a=>a.forEach(u=>this.#d(u)),onIdle:()=>this.#h()},{maxQueue:Math.max(i,ge),queueTimeout:s})}snapshot(){let{pending:e,rejections:t}=this.#r,n=this.#a.leased+
this.#a.unleased,i=this.#n.lost;return{...this.#e.snapshot(),rejections:t,limit:this.#s,inFlight:n,pending:e,lostLeases:i}}[S](e){let t=(n,i)=>{i!==void 0&&(Ce(n.source,i),i.lost.then(a=>i.abort(a)));
let s=()=>{i?.unlink(),this.#d(i)},o=()=>{s(),i?.aborted&&!n.aborted&&n.report({type:"failure",error:i.reason})};return n.defer({succeeded:s,failed:o}).fork(i).proceed(e)};return n=>V(n,this.#r.wait(n.
source),t)}async#l(e,t=!1){let n=this.#e,i=n.newId(),s=([R])=>ie(i,R),o=this.#o>0,a=this.#s-this.#a.unleased,u=d(),l=await n.ask(Se,this.#t,["acquire",n.id,a,this.#i,e,i,Number(o)],(R=[e])=>this.#n.free(
s(R)));if(l===void 0)return this.#c(e);if(l[0]>0&&d()>=u+this.#i)return this.#n.free(s(l)),t&&n.fail(new Error(`Redis did not answer within ${this.#i} ms, a lease`)),this.#l(e,!0);let c=s(l).map(R=>this.#n.
hold(R,u));return this.#a.leased+=c.length,this.#u=o&&c.length<e,this.#m(c,e)}#c(e){let{onOutage:t,outage:n}=this.#e;if(t==="refuse")return _(()=>new de("Refused: Redis is out",n));let i=this.#s-this.#a.
leased-this.#a.unleased,s=t==="allow"?e:Math.max(0,Math.min(e,i));return this.#a.unleased+=s,this.#m($(s,void 0).grants,e)}#m(e,t){return e.length===t?{grants:e}:{grants:e,shortage:{refuse:i=>i<this.#o?
void 0:_t(this.#o),pollIn:Bn(Yr,.5)}}}#d(e){this.#a[e===void 0?"unleased":"leased"]--,e!==void 0&&this.#n.release(e),this.#r.wake()}#h(){this.#u&&(this.#u=!1,this.#e.send(Se,this.#t,["leave",this.#e.id]).
catch(m))}};export{Kt as RedisCircuitBreaker,Ht as RedisRateLimiter,Qt as RedisSemaphore};

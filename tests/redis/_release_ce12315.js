// deno-fmt-ignore-file
// deno-lint-ignore-file
// RedisRateLimiter as it was released in 0.1.0, for mixed_fleet_test.ts. It is kept here because a
// clone may lack the history. Never edit it. In a checkout of ce12315, this made it:
//   esbuild redis/rate_limiter.ts --bundle --format=esm --minify --line-limit=200 --target=es2022
var nt=globalThis.setTimeout,rt=Date,it=performance,st=performance.now,h={offset:0,latest:0,followsDate:!1};function A(){return globalThis.setTimeout!==nt}function u(){let n=A()&&Date!==rt&&performance===
it&&performance.now===st,e=n?Date.now():performance.now();return(n!==h.followsDate||e+h.offset<h.latest)&&(h.followsDate=n,h.offset=Math.ceil(h.latest-e)),h.latest=e+h.offset}function Te(n,e){let t=n+
e-u();t>e/2&&(h.offset+=Math.ceil(t))}var p=class{first=void 0;last=void 0;size=0;push(e){e.list=this,e.previous=this.last,this.last===void 0?this.first=e:this.last.next=e,this.last=e,this.size++}remove(e){let{previous:t,next:r}=e;t===void 0?
this.first=r:t.next=r,r===void 0?this.last=t:r.previous=t,e.list=e.previous=e.next=void 0,this.size--}shift(){let e=this.first;return e!==void 0&&this.remove(e),e}toArray(){let e=[];for(let t=this.first;t!==
void 0;t=t.next)e.push(t);return e}},S=class{list=void 0;previous=void 0;next=void 0;unlink(){this.list?.remove(this)}};var ot=Promise.resolve();function l(n){return new Promise((e,t)=>ot.then(()=>t(n)))}var Q=class n{source=void 0;aborted=!1;reason=void 0;#e=void 0;#t=void 0;get signal(){return this.#t===void 0&&(this.#t=new AbortController,this.aborted?this.#t.abort(this.reason):this.onSignalRead()),
this.#t.signal}onSignalRead(){this.source instanceof n&&this.source.onSignalRead()}add(e){let t=this.#e;e.source=this,t===void 0?this.#e=e:t instanceof Set?t.add(e):this.#e=new Set([t,e])}remove(e){e.
source=void 0,this.#e===e?this.#e=void 0:this.#e.delete(e)}abort(e){if(this.aborted)return;this.aborted=!0,this.reason=e,this.#t?.abort(e);let t=this.#e;t!==void 0&&Oe(t instanceof Set?t:[t],e)}unlink(){
this.source?.remove(this)}},U=new WeakMap;function Ee(){Oe(U.get(this)??[],this.reason)}var fe=class{#e;constructor(e){this.#e=e}get aborted(){return this.#e.aborted}get reason(){return this.#e.reason}add(e){
e.source=this;let t=U.get(this.#e);if(t!==void 0)return void t.add(e);U.set(this.#e,new Set().add(e)),this.#e.addEventListener("abort",Ee)}remove(e){e.source=void 0;let t=U.get(this.#e);t.delete(e),!(t.
size>0)&&(U.delete(this.#e),this.#e.removeEventListener("abort",Ee))}};function Oe(n,e){for(let t of n)t.source.remove(t),t.abort(e)}function Le(n){return n==null?void 0:new fe(n)}var he=class{source=void 0;#e;constructor(e){
this.#e=e}abort(e){this.#e.abort(e)}unlink(){this.source?.remove(this)}};function Pe(n,e){if(n===void 0)return;let t=new he(e);return pe(n,t),t}function pe(n,e){n!==void 0&&(n.aborted?e.abort(n.reason):
n.add(e))}var at=2**31-1,f=class{#e;constructor(e,t){this.#t(Math.ceil(e),t)}#t(e,t){let r=Math.min(e,at),i=A()?u():void 0;this.#e=setTimeout(()=>{this.#e!==void 0&&(this.#e=void 0,i!==void 0&&Te(i,r),e>r?this.#t(
e-r,t):t())},r)}cancel(){this.#e!==void 0&&clearTimeout(this.#e),this.#e=void 0}};var V=class extends p{#e=void 0;ms=0;closes=0;#t=()=>{this.closes=-1/0;for(let e of this.toArray())e.list===this&&(this.remove(e),e.expire())};open(e,t){let r=A()?0:1;this.ms=e,this.closes=t+r,this.#e=
new f(e+r,this.#t)}remove(e){super.remove(e),this.size===0&&this.#e.cancel()}},X=class{#e=new V;set(e,t,r=u()){let i=this.#e;i.size>0&&(i.ms!==t||r>=i.closes||A())&&(i=this.#e=new V),i.size===0&&i.open(
t,r),i.push(e)}};function c(n,e,t,r){let i=r.isKind(t);if(i&&r.inRange?.(t)!==!1)return;let s=`Cannot ${n}: "${e}" must be ${r.must}, got ${N(t)}`;throw i?new RangeError(s):new TypeError(s)}function ye(n,e,t){c(n,"opt\
ions",e,be);for(let r in e){let i=e[r];if(!Object.hasOwn(t,r))throw ut(n,r,i,Object.keys(t));i!==void 0&&c(n,r,i,t[r])}}function T(n,e,t){ye(n,e,t);for(let[r,i]of Object.entries(t))i.required&&c(n,r,e[r],
i)}function ut(n,e,t,r){let i=a=>a.toLowerCase().slice(0,Math.max(3,e.length-2)),s=r.find(a=>i(a)===i(e)),o=s?`did you mean "${s}"?`:`the options are ${r.join(", ")}`;return new TypeError(`Cannot ${n}\
: unknown option "${e}", got ${N(t)}; ${o}`)}function N(n){if(typeof n=="string")return`${JSON.stringify(n)} (a string)`;if(typeof n=="bigint")return`${n}n`;if(typeof n=="function")return"a function";
if(Array.isArray(n)){let e=t=>typeof t=="string"?JSON.stringify(t):Array.isArray(t)?"[\u2026]":N(t);return`[${n.slice(0,12).map(e).join(", ")}${n.length>12?", \u2026":""}]`}return E(n)?"an object":String(
n)}function E(n){return typeof n=="object"&&n!==null}function O(n,...e){return(E(n)||typeof n=="function")&&e.every(t=>typeof n[t]=="function")}function L(n){return{...n,required:!0}}function y(n,e){return{
must:n,isKind:t=>typeof t=="number",inRange:e}}function P(n,e=Number.MAX_SAFE_INTEGER){let t=e===Number.MAX_SAFE_INTEGER?`\u2265 ${n}`:`from ${n} to ${e}`;return y(`a whole number ${t}`,r=>Number.isInteger(
r)&&r>=n&&r<=e)}function B(n){return y(`a whole number \u2265 ${n}, or Infinity`,e=>e===1/0||Number.isInteger(e)&&e>=n)}function Z(...n){return{must:`one of ${n.map(e=>`"${e}"`).join(", ")}`,isKind:e=>typeof e=="string",inRange:e=>n.includes(e)}}function dt(n,...e){return{must:n,isKind:t=>O(t,...e)}}var Ie={must:"anything",isKind:()=>!0},j={must:"true or false",isKind:n=>typeof n=="boolean"},b={must:"a string",isKind:n=>typeof n=="string"},Y={
must:"a function",isKind:n=>typeof n=="function"},be={must:"an object",isKind:n=>E(n)&&!Array.isArray(n)},zt=dt("a Policy (an object with a run method)","run"),I=y("a number of milliseconds \u2265 0",
n=>n>=0),Ft=y("a number of milliseconds > 0",n=>n>0),H=y("a finite number of milliseconds \u2265 0",n=>n>=0&&n<1/0),J=y("a finite number of milliseconds > 0",n=>n>0&&n<1/0),Wt=y("a number from 0 to 1",
n=>n>=0&&n<=1),qt=y("a finite number \u2265 1",n=>n>=1&&n<1/0),Me={must:"an AbortSignal",isKind:n=>E(n)&&typeof n.aborted=="boolean"&&typeof n.addEventListener=="function"};var Ge=class extends AggregateError{static{this.prototype.name="RetryError"}attempts;reason;constructor(e,{attempts:t=e.length,reason:r="maxRetries"}={}){let i=e.at(-1);super(e,`Failed after ${t} atte\
mpts (${r}): ${$(i)}`,{cause:i}),this.attempts=t,this.reason=r}},$e=class extends Error{static{this.prototype.name="TimeoutError"}timeout;constructor(e="Timed out",t){super(e,t),this.timeout=t?.timeout}},
_e=class extends Error{static{this.prototype.name="RecoveredPanic"}value;constructor(e){super(`Task panicked: ${$(e)}`,{cause:e}),this.value=e;let t=Ue(e,"stack");typeof t=="string"&&(this.stack=`${this.
name}: ${this.message}
Thrown as ${t}`)}},k=class extends Error{static{this.prototype.name="RejectedError"}retryAfterMs;constructor(e="Refused",t){super(e,t),this.retryAfterMs=t?.retryAfterMs}},Ce=class extends k{static{this.
prototype.name="ControlBreakerError"}phase;constructor(e,t){let r=e==="retry"?"a retry":"a new run";super(`Refused ${r}: stopped by a control or a shutdown`,t),this.phase=e}},ee=class extends k{static{
this.prototype.name="QueueFullError"}},te=class extends k{static{this.prototype.name="QueueTimeoutError"}},G=class extends k{static{this.prototype.name="RateLimitError"}},Ke=class extends k{static{this.
prototype.name="CircuitOpenError"}};function Ue(n,e){try{return E(n)?n[e]:void 0}catch{return}}function $(n){let e=Ue(n,"message");if(typeof e=="string"&&e!=="")return e;try{let t=String(n);return t===
"[object Object]"?JSON.stringify(n).slice(0,200):t}catch{return"(a value that can't be printed)"}}var Jt={maxQueue:B(0),queueTimeout:I},we=1e6;function lt(n){return new ee(`Refused: the queue is full (maxQueue ${n})`)}function je({reason:n}){throw n}var ge=class{list=void 0;previous=void 0;next=void 0;source=void 0;resolve;alarm=void 0;due=void 0;scope=void 0;constructor(e){
this.resolve=e}abort(e){this.list?.dismiss(this,e)}},g=class extends p{#e;#t;constructor(e){super(),this.#e=e}wait(e,t,r){return this.#n(e,t,r,void 0)}waitWith(e,t){return this.#n(e.source,t,void 0,e)}#n(e,t,r,i){
let s=t?.maxQueue??we;return this.size>=s?l(Ne(i,lt(s))):new Promise(o=>{let a=new ge(o);a.due=r,a.scope=i,this.push(a),t?.queueTimeout&&this.#r(a,t.queueTimeout),pe(e,a)})}#r(e,t){if(t===1/0)return;let r=()=>e.
abort(new te(`Refused: no free slot within ${t} ms`));e.alarm=Object.assign(new S,{expire:r}),(this.#t??=new X).set(e.alarm,t)}grant(e){let t=this.shift();return t?.resolve(t.scope??e),t!==void 0}grantAll(e){
for(;this.size>0;)this.grant(e)}dismiss(e,t){this.remove(e);let r=Ne(e.scope,t);e.resolve({then:(i,s)=>s(r)}),this.size===0&&this.#e?.(t)}refuseAll(e){for(;this.first!==void 0;)this.dismiss(this.first,
e)}refuseSome(e){let t=0;for(let r of this.toArray()){let i=e(t,r.due??1/0);i===void 0?t++:this.dismiss(r,i)}}remove(e){super.remove(e),e.source?.remove(e),e.alarm?.list?.remove(e.alarm)}};function Ne(n,e){
return n===void 0?e:{scope:n,reason:e}}var ct=16,ne=class extends S{key;meter;#e;#t=new g(()=>this.#n?.cancel());#n;constructor(e,t,r){super(),this.key=e,this.meter=t,this.#e=r}restsIn(e){return Math.max(this.meter.restsAt(this.#e.rate)-e,
this.#t.size>0?1:0)}tryTake(e){return this.#t.size>0||this.#i(e,0)>e?!1:(this.meter.spend(this.#e.rate,e),!0)}wait(e,t){let r=e+this.#e.maxWait,i=this.#i(e,this.#t.size);if(i>r||this.#t.size>=we)return l(
D(i-e));let s=this.#t.wait(t,void 0,r);return this.#t.size===1&&this.#r(),s}replan(e){this.#t.refuseSome((t,r)=>{let i=this.#i(e,t);return i>Math.max(r,e)?D(i-e):void 0}),this.#r()}#r(e=1/0){this.#n?.
cancel();let t=u(),r=Math.min(Math.max(0,t-e),ct);for(;this.#t.size>0;){let i=this.#i(t,0);if(i>t){this.#n=new f(i-t,()=>this.#r(i));return}this.meter.spend(this.#e.rate,t,r),this.#t.grant()}}#i(e,t){
let{rate:r,pausedUntil:i}=this.#e;return this.meter.admitsAt(r,e,Math.max(e,i),t)}};function D(n,e="the rate limit is reached"){let t=n<1/0?Math.ceil(n):void 0;return new G(`Refused: ${e}`,{retryAfterMs:t})}
function re(n,e){return D(n,`no room for another key (maxKeys ${e})`)}var R=Symbol("attempt"),_=class{retryCount;lastError;key;metadata;constructor(e){let{scope:t}=e;this.retryCount=t.retryCount,this.lastError=t.lastError,this.key=t.settings.key,this.metadata=t.settings.
metadata,this[R]=e}get signal(){return this[R].signal}},ie=class extends Q{scope;isPolicy=!1;#e=void 0;#t=void 0;#n=void 0;#r=void 0;constructor(e){super(),this.scope=e}start(e,t,r){let{scope:i}=this;
return this.#n=t,this.#t=r,i.source?.add(this),new Promise((s,o)=>{this.#e=o,i.cooperative&&this.#i(),De(e,this).then(a=>{this.#a()&&(this.#e=void 0,this.#t?.succeeded(this.scope),s(a))},a=>{this.#a()&&
this.#o(a)})})}abort(e){super.abort(e),this.scope.cooperative||this.#s(e)}#i(){this.#r=Pe(this.scope.lastResort,{abort:e=>this.#s(e)})}#s(e){if(this.#e!==void 0){for(let t of this.#n??[])t.abandoned++;
this.#o(e)}}#o(e){let t=this.#e;this.#e=void 0,t(this.#t===void 0?e:this.#t.failed(this.scope,e))}#a(){if(this.unlink(),this.#r?.unlink(),this.#e!==void 0)return!0;for(let e of this.#n??[])e.abandoned--;
return!1}};function De(n,e){try{return Promise.resolve(n(new _(e)))}catch(t){return Promise.reject(t)}}function mt(n,e,t){let{source:r}=n;return r===void 0?De(e,new ie(n)):r.aborted?l(r.reason):new ie(
n).start(e,t)}var ze=n=>(n.stopwatch?.start(),mt(n,n.task,n.gauges));var z=class n{task;settings;source;retryCount=0;lastError=void 0;cooperative=!1;lastResort=void 0;deadline=void 0;stopwatch=void 0;budget=void 0;owner=void 0;gauges=void 0;constructor(e,t,r){this.task=
e,this.settings=t,this.source=r}get aborted(){return this.source!==void 0&&this.source.aborted}get reason(){return this.source?.reason}fork(e=this.source){let t=new n(this.task,this.settings,e);return t.
retryCount=this.retryCount,t.lastError=this.lastError,t.cooperative=this.cooperative,t.lastResort=this.lastResort,t.deadline=this.deadline,t.stopwatch=this.stopwatch,t.budget=this.budget,t.owner=this.
owner,t.gauges=this.gauges,t}endAs(e){this.cooperative=e.cooperative,this.lastResort=e.lastResort,this.deadline=e.deadline}proceed(e,t){return this.aborted?l(this.reason):e(this,t)}};var ft={signal:Me,key:b,metadata:be,timeout:I,maxRetries:B(0),once:j,skipWaits:j,retryCount:P(0),lastError:Ie},ht=We({});function Fe(n,e,t=ft){if(typeof n!="function"&&c("run task","task",n,Y),e===void 0)
return new z(n,ht,void 0);e instanceof _||ye("run task",e,t);let r=new z(n,We(e),pt(e));r.retryCount=e.retryCount??0,r.lastError=e.lastError;let i=e[R];return i?.isPolicy&&r.endAs(i.scope),r}function We(n){
let e=n[R]?.scope.settings;return{key:n.key,metadata:n.metadata,timeout:n.timeout,maxRetries:n.maxRetries,once:n.once??e?.once,skipWaits:n.skipWaits??e?.skipWaits}}function pt(n){return n instanceof _?
n[R]:Le(n.signal)??n[R]}var F=Symbol("around");var C=class{#e;run(e,t){try{return Fe(e,t).proceed(this.#e??=this[F](ze))}catch(r){return l(r)}}};var se=class{#e=[];#t=0;get size(){return this.#e.length-this.#t}at(e){return this.#e[this.#t+e]}add(e){this.#e.push(e)}forgetUpTo(e){for(;this.size>0&&this.at(0)<=e;)this.#t++;this.#t>this.size&&(this.#e=
this.#e.slice(this.#t),this.#t=0)}};var oe=class{#e=0;#t=-1/0;admitsAt(e,t,r,i){let s=this.#n(e,r)+(i+1-e.burst)*e.interval;return r+Math.max(0,s/e.limit)}spend(e,t,r=0){this.#e=this.#n(e,t,-r*e.limit)+e.interval,this.#t=t}restsAt(e){return this.#t+
this.#e/e.limit}convert(e,t,r){this.#e=Math.min(this.#n(e,r)/e.interval,t.burst)*t.interval,this.#t=r}#n(e,t,r=0){return Math.max(r,this.#e-(t-this.#t)*e.limit)}},ae=class{#e=new se;admitsAt({limit:e,
interval:t},r,i,s){this.#e.forgetUpTo(r-t);let o=this.#e.size+s%e-e;return(o<0?i:Math.max(i,this.#e.at(o)+t))+Math.floor(s/e)*t}spend(e,t){this.#e.add(t)}restsAt({interval:e}){return this.#e.size===0?
-1/0:this.#e.at(this.#e.size-1)+e}convert(e,t,r){this.#e.forgetUpTo(r-e.interval)}};var W={limit:P(1),interval:J},ke={limit:L(W.limit),interval:L(W.interval),algorithm:Z("tokenBucket","slidingWindow"),burst:P(1),maxWait:I,perKey:j,maxKeys:P(1)};function Re(n,{algorithm:e,burst:t}){if(!(e!==
"slidingWindow"||t===void 0))throw new TypeError(`Cannot ${n}: "burst" is only for a token bucket, got ${t}`)}var xe=1e4,yt=16,ue=class extends C{#e;#t;#n;#r;#i;#s=new Map;#o=new p;constructor(e){super(),
T("create RateLimiter",e,ke),Re("create RateLimiter",e);let{limit:t,interval:r,burst:i,maxWait:s=0}=e;this.#e={rate:{limit:t,interval:r,burst:i??t},pausedUntil:0,maxWait:s},this.#t=i,this.#n=e.algorithm===
"slidingWindow"?ae:oe,this.#r=e.perKey??!1,this.#i=e.maxKeys??xe}tryAcquire(e){e!==void 0&&c("acquire from RateLimiter","key",e,b);let t=u();return this.#a(e,t)?.tryTake(t)??!1}pause(e){c("pause RateL\
imiter","ms",e,H);let t=u();this.#e.pausedUntil=Math.max(this.#e.pausedUntil,t+e);for(let r of this.#s.values())r.replan(t)}update(e){T("update RateLimiter",e,W);let t=this.#e.rate,{limit:r=t.limit,interval:i=t.
interval}=e,s=this.#e.rate={limit:r,interval:i,burst:this.#t??r},o=u();for(let a of this.#s.values())a.meter.convert(t,s,o),a.replan(o)}[F](e){return t=>{let r=u(),i=this.#a(t.settings.key,r);if(i===void 0){
let s=this.#o.first.restsIn(r);return l(re(s,this.#i))}return i.tryTake(r)?e(t):i.wait(r,t.source).then(()=>t.proceed(e))}}#a(e,t){let r=this.#r?e:void 0,i=this.#s.get(r);if(i!==void 0)return i;if(!(this.#s.
size>=this.#i&&!this.#u(t)))return i=new ne(r,new this.#n,this.#e),this.#s.set(r,i),this.#o.push(i),i}#u(e){for(let t=0;t<yt;t++){let r=this.#o.shift();if(r.restsIn(e)===0)return this.#s.delete(r.key);
this.#o.push(r)}return!1}};var bt=n=>{console.error("Sentinel: a callback threw",n)};function x(){}function qe(n,e,t=bt){return(...r)=>{try{let i=n(...r);return typeof i=="object"&&O(i,"then")&&i.then(void 0,t),i}catch(i){return t(
i),e}}}function Qe(n,e){return e===1/0?e:n+Math.random()*(e-n)}var Xe={must:"a node-redis or ioredis client",isKind:n=>O(n,"eval","evalSha")||O(n,"eval","evalsha")},Be=1e15,gt=`
local FOREVER = ${Be}
local clock = redis.call('TIME')
local now = clock[1] * 1000 + clock[2] / 1000
local function keep(key, ms)
  ms = math.min(math.ceil(ms) + 1, FOREVER)
  if redis.call('PTTL', key) < ms then redis.call('PEXPIRE', key, ms) end
end
-- A client may send a command again when its answer is lost. These are the grants that it made.
local function countOf(key, id)
  local count = 0
  while redis.call('ZSCORE', key, id .. ':' .. count + 1) do count = count + 1 end
  return count
end
local function scoreAt(key, rank)
  return tonumber(redis.call('ZRANGE', key, rank, rank, 'WITHSCORES')[2])
end
`;function Ze(n,e){return Array.from({length:e},(t,r)=>`${n}:${r+1}`)}var K=class{#e;#t;#n;constructor(e){this.#e=gt+e}async run(e,t,r){let i=r.map(s=>typeof s=="string"?s:`${Math.min(s,Be)}`);if(this.#n??=
this.#r().catch(x),this.#t!==void 0)try{return Ve(await wt(e,this.#t,t,i))}catch(s){if(!$(s).includes("NOSCRIPT"))throw s}return Ve(await kt(e,this.#e,t,i))}async#r(){let e=await crypto.subtle.digest(
"SHA-1",new TextEncoder().encode(this.#e));this.#t=ve(new Uint8Array(e))}};function wt(n,e,t,r){return"evalSha"in n?n.evalSha(e,{keys:t,arguments:r}):n.evalsha(e,t.length,...t,...r)}function kt(n,e,t,r){
return"evalSha"in n?n.eval(e,{keys:t,arguments:r}):n.eval(e,t.length,...t,...r)}function Ve(n){if(Array.isArray(n))return n.map(Number);throw new TypeError(`Cannot read Redis's answer: it must be a li\
st, got ${N(n)}`)}function ve(n){return Array.from(n,e=>e.toString(16).padStart(2,"0")).join("")}var Rt=1e3;function Ye(n,e){return{grants:new Array(n).fill(e)}}function Ae(n){return{grants:[],shortage:{refuse:n,pollIn:0}}}var de=class{#e;#t;#n=new g(()=>this.#f());#r=0;#i;#s=!1;#o=!1;#a=!1;#u;constructor(e,t={}){
this.#e=e,this.#t=t}wait(e,t=1/0){if(this.#i===void 0)this.#s=!0,this.#d();else{let r=this.#i.refuse(this.#n.size,t);if(r!==void 0)return l(r)}return this.#n.wait(e,this.#t,t)}wake(){this.#n.size!==0&&
(this.#o=!0,this.#d())}replan(){this.#s=!0,this.wake()}#d(){this.#a||(this.#a=!0,Promise.resolve().then(()=>{this.#a=!1,this.#l()}))}#l(){let e=Math.min(this.#n.size-this.#r,Rt);e<=0||this.#i!==void 0&&
(!this.#o||this.#r>0)||(this.#o=!1,this.#u?.cancel(),this.#r+=e,this.#e.ask(e).then(t=>this.#c(e,t)))}#c(e,{grants:t,shortage:r}){let i=this.#n,s=t.filter(o=>!i.grant(o));s.length>0&&this.#e.giveBack(
s),r!==void 0&&this.#m(r,this.#r-e),this.#r-=e,this.#u?.cancel(),this.#i=i.size>this.#r?r:void 0,this.#i!==void 0&&(this.#u=new f(this.#i.pollIn,()=>this.wake())),i.size===0?this.#f():this.#l()}#m(e,t){
let r=this.#n;if(this.#s){let i=r.size-t;r.refuseSome((s,o)=>i-- >0?e.refuse(s,o):void 0),this.#s=t>0}for(;r.size>t;){let i=e.refuse(0,r.first.due);if(i===void 0)return;r.dismiss(r.first,i)}}#f(){this.#u?.
cancel(),this.#i=void 0,this.#r===0&&this.#e.onIdle?.()}};var le=class{queue=new g;#e;#t=0;constructor(e){this.#e=e}get available(){return Math.max(0,this.#e-this.#t)}tryTake(){return this.#t>=this.#e?!1:(this.#t++,!0)}force(){this.#t++}release=()=>{this.#t--,
this.#n()};resize(e){this.#e=e,this.#n()}#n(){for(;this.#t<this.#e&&this.queue.grant();)this.#t++}around(e,t={}){let r=xt(this.release,e);return i=>this.tryTake()?r(i):this.queue.waitWith(i,t).then(r,
je)}};function xt(n,e){let t=i=>(n(),i),r=i=>{throw n(),i};return i=>i.proceed(e).then(t,r)}var Se={client:L(Xe),name:L({...b,must:"a string that is not empty and has no braces",inRange:n=>/^[^{}]+$/.test(n)}),commandTimeout:J,onOutage:Z("local","allow","refuse"),onError:Y};function Je(n){let e={
...n};for(let t in Se)Reflect.deleteProperty(e,t);return e}var vt="v1",At=new K("redis.call('SET', KEYS[1], 1, 'PX', 1) return {}"),St=100,He=5e3,Tt=1e3,Et=5,Ot=256,ce=class{onOutage;id=ve(crypto.getRandomValues(
new Uint8Array(8)));outage=void 0;#e;#t;#n;#r;#i=new Set;#s=new le(Ot);#o=0;#a=-1/0;#u=He;#d=-1/0;#l=!1;constructor({client:e,name:t,commandTimeout:r=250,onOutage:i="local",onError:s}){this.#e=e,this.#t=
t,this.#n=r,this.onOutage=i,this.#r=s?qe(s,void 0):o=>{console.error(`Sentinel: Redis is out for "${t}" (${i}): ${$(o)}`)}}key(e){return`sentinel:${vt}:{${this.#t}}:${e}`}newId(){return`${this.id}:${++this.#o}`}isOut(){
return this.outage===void 0?!1:(this.#l||=u()-this.#d>Tt,u()>=this.#a&&this.#m(!0),!this.#l)}send(e,t,r){return e.run(this.#e,t,r)}ask(e,t,r,i=x){if(this.isOut())return Promise.resolve(void 0);let s=()=>this.#c(
e,t,r,i);return this.#s.tryTake()?s():this.#s.queue.wait(void 0).then(s,o=>{this.fail(o)})}#c(e,t,r,i){return this.outage!==void 0&&!this.#l?(this.#s.release(),Promise.resolve(void 0)):new Promise(s=>{
let o=d=>{this.#i.delete(o),this.#s.release(),v.cancel(),s(d)},a=(d,w)=>{let m=Math.ceil(d/w);return new f(m,()=>{d>m?v=a(d-m,w-1):this.fail(new Error(`Redis did not answer within ${this.#n} ms`))})},
v=a(this.#n,Et);this.#i.add(o),this.send(e,t,r).then(d=>this.#i.has(o)?o(d):i(d),d=>{this.#i.has(o)&&this.fail(d),i()})})}fail(e){let t=this.outage===void 0;this.outage??={cause:e},this.#d=Math.max(this.#d,
u()),this.#l=!1;for(let r of this.#i)r();this.isOut(),t&&this.#r(e)}#m(e){let t=u();this.#a=t+this.#u,this.#u*=2,this.#d=1/0;let r=()=>{this.#a=t+St,this.#u=He,this.#d=u(),this.#l=!1};this.send(At,[this.
key("ping")],[]).then(()=>{r(),u()-t<=this.#n?this.outage=void 0:e&&this.outage!==void 0&&this.#m(!1)},r)}};var me=new K(`
local meter, pause, keys, longest = unpack(KEYS)
local pausedFor = (tonumber(redis.call('GET', pause)) or 0) - now

if ARGV[1] == 'pause' then
  local ms = tonumber(ARGV[2])
  if ms > math.max(pausedFor, 0) then redis.call('SET', pause, now + ms, 'PX', math.ceil(ms)) end
  return {}
end

local limit, interval, burst = tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4])
local spacing = interval / limit
local function readBucket()
  local stored = redis.call('HMGET', meter, 'spent', 'time')
  return tonumber(stored[1]) or 0, tonumber(stored[2]) or now
end

if ARGV[1] == 'refund' then
  if burst == 0 then
    for i = 6, #ARGV do redis.call('ZREM', meter, ARGV[i]) end
    return {}
  end
  -- What the bucket regained between the grant and a later one may have been spent already.
  local spent, time = readBucket()
  local refund = #ARGV - 5 - math.max(0, time - ARGV[5]) / spacing
  if spent > 0 and refund > 0 then redis.call('HSET', meter, 'spent', math.max(0, spent - refund)) end
  return {}
end

local maxKeys, count, id = tonumber(ARGV[5]), tonumber(ARGV[6]), ARGV[7]
if maxKeys > 0 then
  redis.call('ZREMRANGEBYSCORE', keys, '-inf', now)
  if not redis.call('ZSCORE', keys, meter) and redis.call('ZCARD', keys) >= maxKeys then
    return {0, math.ceil(scoreAt(keys, 0) - now), 1, 0}
  end
end
if pausedFor > 0 then count = 0 end

local granted, wait, restsIn
if burst == 0 then
  -- A process with a longer interval still needs what is too old for this one.
  local kept = math.max(interval, tonumber(redis.call('GET', longest)) or 0)
  if kept == interval then redis.call('SET', longest, interval, 'PX', math.ceil(interval)) end
  redis.call('ZREMRANGEBYSCORE', meter, '-inf', now - kept)
  local used = redis.call('ZCARD', meter) - redis.call('ZCOUNT', meter, '-inf', now - interval)
  granted = math.max(0, math.min(count, limit - used))
  for i = 1, granted do redis.call('ZADD', meter, now, id .. ':' .. i) end
  used = used + granted
  wait = used < limit and 0 or scoreAt(meter, -limit) + interval - now
  restsIn = interval
  if used > 0 then keep(meter, scoreAt(meter, -1) + kept - now) end
else
  local spent, time = readBucket()
  spent = math.max(0, spent - math.max(0, now - time) / spacing)
  granted = math.max(0, math.min(count, math.floor(burst - spent)))
  spent = spent + granted
  restsIn = spent * spacing
  if granted > 0 then
    redis.call('HSET', meter, 'spent', spent, 'time', now)
    keep(meter, restsIn)
  end
  -- What was spent at a higher rate is forgotten when that rate would have repaid it.
  wait = math.min((spent + 1 - burst) * spacing, redis.call('PTTL', meter))
end

if maxKeys > 0 and granted > 0 then
  redis.call('ZADD', keys, now + restsIn, meter)
  keep(keys, restsIn)
end
local reason = pausedFor > math.max(0, wait) and 2 or 0
return {granted, math.ceil(math.min(math.max(0, wait, pausedFor), FOREVER)), reason, clock[1] * 1e6 + clock[2]}
`);var Lt=1e3,Pt=1,It=2,et=class extends C{#e;#t;#n=new Map;#r;#i=-1/0;constructor(e){super(),T("create RedisRateLimiter",e,{...ke,...Se}),Re("create RedisRateLimiter",e),this.#e=new ce(e),this.#r=Je(e),
this.#t=new ue({...this.#r,maxWait:0})}async tryAcquire(e){return e!==void 0&&c("acquire from RedisRateLimiter","key",e,b),await this.#s(e).wait(void 0,-1/0).then(()=>!0,()=>!1)}async pause(e){c("paus\
e RedisRateLimiter","ms",e,H),this.#t.pause(e),this.#i=Math.max(this.#i,u()+e);let t=await this.#e.ask(me,this.#c(void 0),["pause",e]);for(let r of this.#n.values())r.replan();return t!==void 0}update(e){
T("update RedisRateLimiter",e,W);let{limit:t=this.#r.limit,interval:r=this.#r.interval}=e;this.#r={...this.#r,limit:t,interval:r},this.#t.update(e);for(let i of this.#n.values())i.replan()}[F](e){let{
maxWait:t}=this.#r;return r=>this.#s(r.settings.key).wait(r.source,t?u()+t:-1/0).then(()=>r.proceed(e))}#s(e){let t=this.#r.perKey?e:void 0,r=this.#n.get(t);return r===void 0&&(r=new de({ask:i=>this.#o(
t,i),giveBack:i=>this.#d(t,i),onIdle:()=>this.#n.delete(t)}),this.#n.set(t,r)),r}async#o(e,t){let{perKey:r,maxKeys:i=xe}=this.#r,s=this.#e.newId(),o=([m,,,q])=>Ze(s,m).map(tt=>({id:tt,time:q})),a=await this.#e.
ask(me,this.#c(e),["take",...this.#l(),r?i:0,t,s],m=>m&&this.#d(e,o(m)));if(a===void 0)return this.#a(e,t);let[v,d,w]=a;return w===Pt?Ae(()=>re(d,i)):{grants:o(a),shortage:v<t?this.#u(d,w===It):void 0}}async#a(e,t){
let{onOutage:r,outage:i}=this.#e;if(r==="allow")return Ye(t,void 0);if(r==="refuse")return Ae(()=>new G("Refused: Redis is out",i));let s=[];try{for(;s.length<t;)this.#t.tryAcquire(e)||await this.#t.run(
x,{key:e}),s.push(void 0);return{grants:s}}catch(o){let a=o.retryAfterMs??0;return{grants:s,shortage:this.#u(a,u()<this.#i)}}}#u(e,t){let{limit:r,interval:i,algorithm:s,burst:o=r}=this.#r,a=t?o-1:0,v=u()+
e;return{refuse(d,w){let m=s==="slidingWindow"?Math.floor(d/r):Math.max(0,d-a)/r,q=v+m*i;return q>w?D(Math.max(1,q-u())):void 0},pollIn:Math.min(e+Qe(0,Math.min(e/10,10)),Lt)}}#d(e,t){if(t[0]===void 0)
return;let r=["refund",...this.#l(),t[0].time/1e3];this.#e.send(me,this.#c(e),[...r,...t.map(i=>i.id)]).catch(x)}#l(){let{limit:e,interval:t,algorithm:r,burst:i=e}=this.#r;return[e,t,r==="slidingWindo\
w"?0:i]}#c(e){let t=this.#r.algorithm==="slidingWindow"?"window":"bucket";return[e===void 0?t:`${t}:${e}`,"pause","keys","interval"].map(r=>this.#e.key(`rate:${r}`))}};export{et as RedisRateLimiter};

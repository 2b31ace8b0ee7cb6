// The bedside view's sound. A browser allows sound only after a tap, and may stop it again.

const BEEPS = 3;
const BEEP_SECONDS = 0.22;
const PITCH_HZ = 880;
const BURST_MS = 2_000;

let audio = null;
let repeater = null;
let isLatched = false;

/** "off", "on", or "blocked" while the browser holds it back. */
export const soundState = () => (!audio ? "off" : audio.state === "running" ? "on" : "blocked");

/** Call it from a tap. It sounds once, so that the volume can be judged. */
export async function turnSoundOn() {
  // On an iPhone, this lets it sound although the ring switch is on silent.
  if (navigator.audioSession) navigator.audioSession.type = "playback";
  audio ??= new AudioContext();
  await audio.resume();
  burst();
}

export function turnSoundOff() {
  if (isLatched) return;
  setSounding(false);
  audio?.close();
  audio = null;
}

export function setSounding(isWanted) {
  if (!(isWanted || isLatched) || !audio) {
    clearInterval(repeater);
    repeater = null;
  } else if (!repeater) {
    repeater = setInterval(burst, BURST_MS);
    burst();
  }
}

/** For when the view is taken away from a sleeper, as when its token is revoked. */
export function soundUntilTouched() {
  if (!audio || isLatched) return;
  isLatched = true;
  setSounding(true);
  const touched = new AbortController();
  const stop = () => {
    touched.abort();
    isLatched = false;
    turnSoundOff();
  };
  for (const type of ["pointerdown", "keydown"])
    addEventListener(type, stop, { signal: touched.signal });
}

function burst() {
  if (soundState() !== "on") return void audio?.resume();
  for (let beep = 0; beep < BEEPS; beep++) {
    const tone = new OscillatorNode(audio, { type: "square", frequency: PITCH_HZ });
    const start = audio.currentTime + beep * 2 * BEEP_SECONDS;
    tone.connect(audio.destination);
    tone.start(start);
    tone.stop(start + BEEP_SECONDS);
  }
}

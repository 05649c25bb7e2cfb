import { spawn } from "node:child_process";
import { mkdtempSync } from "node:fs";
import type { Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";

// Exit handlers do not run after SIGKILL, which is how a stuck test ends. A pipe closes however its writer dies,
// so a shell at the other end does the tidying.
const SCRIPT = `
declare -A groups; folders=()
while read -r verb subject; do
  case $verb in
    adopt) groups[$subject]=1 ;;
    forget) unset "groups[$subject]" ;;
    folder) folders+=("$subject") ;;
  esac
done
for group in "\${!groups[@]}"; do kill -KILL -- "-$group"; done
rm -rf -- "\${folders[@]}" || { sleep 1; rm -rf -- "\${folders[@]}"; }
`;

let pipe: Socket | undefined;

function tell(line: string): void {
  if (!pipe) {
    const janitor = spawn("bash", ["-c", SCRIPT], { detached: true, cwd: "/", stdio: ["pipe", "ignore", "ignore"] });
    janitor.unref();
    pipe = (janitor.stdin as Socket).unref();
  }
  pipe.write(`${line}\n`);
}

/** Has a process group killed when this process ends. Call the result once it is gone, as its id may be reused. */
export function killAtExit(group: number): () => void {
  tell(`adopt ${group}`);
  return () => tell(`forget ${group}`);
}

/** A new folder that is removed when this process ends. */
export function tempDir(label = "test", parent = tmpdir()): string {
  const path = mkdtempSync(join(parent, `zonesync-${label}-`));
  tell(`folder ${path}`);
  return path;
}

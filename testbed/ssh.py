"""An ssh server and client that share nothing with the machine's own. For private networks."""

import os
import shutil
import subprocess


class PrivateSsh:
    """Makes keys in `folder`. `server` is the command to run, and `config` is for `ssh -F`."""

    def __init__(self, folder):
        folder.mkdir()
        for name in ("host", "user"):
            keygen = "ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / name
            subprocess.run(keygen, check=True)
        (folder / "known").write_text(f"* {(folder / 'host.pub').read_text()}")
        self.config = folder / "ssh_config"
        self.config.write_text(
            f"IdentityFile {folder}/user\nIdentitiesOnly yes\nBatchMode yes\n"
            f"UserKnownHostsFile {folder}/known\nUpdateHostKeys no\n"
        )
        (folder / "sshd_config").write_text(
            f"HostKey {folder}/host\nAuthorizedKeysFile {folder}/user.pub\nStrictModes no\n"
            "PasswordAuthentication no\nKbdInteractiveAuthentication no\nUsePAM yes\n"
            "PidFile none\nSubsystem sftp internal-sftp\n"
        )
        os.makedirs("/run/sshd", exist_ok=True)  # sshd will not start without it
        sshd = shutil.which("sshd") or "/usr/sbin/sshd"
        self.server = [sshd, "-D", "-e", "-f", folder / "sshd_config"]

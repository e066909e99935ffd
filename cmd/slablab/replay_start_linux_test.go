package main

import (
	"path/filepath"
	"strings"
	"testing"
)

func TestSlurmsNodesStartFromTheSnapshot(t *testing.T) {
	t.Parallel()
	env, dir := startSlurm(t), warmServer(t)
	sweep := strings.Fields("sweep t.trace --start-from s.snapshot -m 8 --direct --json --out")
	local := mustRun(t, dir, append(sweep, "local")...)
	command, progress := slablabIn(dir, append(sweep, "shared", "--slurm")...)
	command.Env = env
	if output, err := command.Output(); err != nil || string(output) != local {
		t.Fatalf("the results differ, or the sweep failed: %v\n%s", err, progress)
	}
	if left, _ := filepath.Glob(filepath.Join(dir, "shared", "*", "*.snapshot")); left != nil {
		t.Errorf("%v was left behind", left)
	}
}

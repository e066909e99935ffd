//go:build unix

package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

// slablabIn prepares the command, and returns where its standard error will be.
func slablabIn(dir string, args ...string) (*exec.Cmd, *strings.Builder) {
	command, stderr := exec.Command("slablab", args...), &strings.Builder{}
	command.Dir, command.Stderr = dir, stderr
	return command, stderr
}

func mustRun(t *testing.T, dir string, args ...string) string {
	t.Helper()
	command, stderr := slablabIn(dir, args...)
	output, err := command.Output()
	if err != nil {
		t.Fatalf("slablab %s: %v\n%s", strings.Join(args, " "), err, stderr)
	}
	return string(output)
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting until " + what)
		}
	}
}

func countFiles(pattern ...string) int {
	paths, _ := filepath.Glob(filepath.Join(pattern...)) // the pattern is well formed
	return len(paths)
}

func TestAnInterruptedSweepResumes(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	mustRun(t, dir, "trace", "gen", "peaks", "--requests", "30k", "-o", "t.trace")
	sweep := []string{"sweep", "t.trace", "-f", "1.2..2:0.05", "-m", "4", "--jobs", "1", "--out"}
	mustRun(t, dir, append(sweep, "whole")...)

	done := func() int { return countFiles(dir, "cut", "runs", "*", "summary.arrow") }
	for _, signal := range []os.Signal{os.Interrupt, os.Kill} {
		before := done()
		command, _ := slablabIn(dir, append(sweep, "cut")...)
		if err := command.Start(); err != nil {
			t.Fatal(err)
		}
		// The sweep is stopped while it is looked at, so it cannot finish unseen.
		eventually(t, "another run is done", func() bool {
			_ = command.Process.Signal(syscall.SIGCONT)
			time.Sleep(2 * time.Millisecond)
			return command.Process.Signal(syscall.SIGSTOP) != nil || done() > before
		})
		_, _ = command.Process.Signal(signal), command.Process.Signal(syscall.SIGCONT) // Wait tells
		if command.Wait() == nil || countFiles(dir, "cut", "sweep.*") > 0 {
			t.Fatalf("after %v the sweep passes for complete", signal)
		}
	}
	command, stderr := slablabIn(dir, append(sweep, "cut")...)
	if err := command.Run(); err != nil || !strings.Contains(stderr.String(), "resuming: ") {
		t.Fatalf("%v\n%s", err, stderr)
	}
	if name, err := treeDifference(filepath.Join(dir, "whole"), filepath.Join(dir, "cut")); name != "" || err != nil {
		t.Errorf("the resumed sweep differs in %q: %v", name, err)
	}
}

// The trace comes through a pipe that stays open, so the replay cannot finish.
func TestAnInterruptedReplayKeepsEarlierResults(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	rows := mustRun(t, dir, "trace", "gen", "--requests", "100k", "--out-format", "twitter", "-o", "-")
	mustRun(t, dir, "trace", "gen", "--requests", "1k", "-o", "t.trace")
	mustRun(t, dir, "replay", "t.trace", "--out", "earlier")
	for _, signal := range []os.Signal{os.Interrupt, os.Kill} {
		mustRun(t, dir, "replay", "t.trace", "--out", "run", "--force")
		command, _ := slablabIn(dir, "replay", "-", "--out", "run", "--force")
		pipe, err := command.StdinPipe()
		if err == nil {
			err = command.Start()
		}
		if err == nil {
			_, err = pipe.Write([]byte(rows))
		}
		if err != nil {
			t.Fatal(err)
		}
		if _ = command.Process.Signal(signal); command.Wait() == nil {
			t.Fatalf("the replay succeeded after %v", signal)
		}
		name, err := treeDifference(filepath.Join(dir, "earlier"), filepath.Join(dir, "run"))
		if err != nil || name != "" && (signal == os.Interrupt || !strings.HasPrefix(name, "unfinished-")) {
			t.Errorf("after %v the folder differs in %q: %v", signal, name, err)
		}
	}
}

// A limit on file size stands in for a full disk: writes fail at the same places.
func TestAFullDiskLeavesNothingThatPassesForComplete(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	mustRun(t, dir, "trace", "gen", "--requests", "20k", "-o", "t.trace")
	for _, words := range []string{"replay t.trace --events", "sweep t.trace"} {
		name, _, _ := strings.Cut(words, " ")
		for _, out := range []string{name, name + "-earlier"} {
			mustRun(t, dir, append(strings.Fields(words), "-m", "2", "--out", out)...)
		}
		command := exec.Command("sh", "-c", "ulimit -f 16 && exec slablab "+words+" -m 4 --force --out "+name)
		command.Dir = dir
		if output, err := command.CombinedOutput(); err == nil || !strings.Contains(string(output), "file too large") {
			t.Errorf("%s: %v\n%s", words, err, output)
		}
		if file, err := treeDifference(filepath.Join(dir, name), filepath.Join(dir, name+"-earlier")); file != "" || err != nil {
			t.Errorf("%s changed %q: %v", words, file, err)
		}
	}
}

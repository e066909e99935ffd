//go:build linux || darwin

package main

import (
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

func TestOnlySIGUSR1KeepsTheCache(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "cache")
	s := startServing(t, serveCmd(t, "-e", path))
	for _, signal := range []syscall.Signal{syscall.SIGUSR1, syscall.SIGKILL, syscall.SIGUSR1, syscall.SIGTERM} {
		s.ask(s.dial(), "set k 0 0 2\r\nhi\r\n")
		s.must(s.cmd.Process.Signal(signal))
		if err := s.cmd.Wait(); signal != syscall.SIGKILL {
			s.must(err)
		}
		s = startServing(t, serveCmd(t, "-e", path))
		want, why := "EN\r\n", "starting empty: the last server did not save"
		if signal == syscall.SIGUSR1 {
			want, why = "VA 2\r\nhi\r\n", "restored 1 items"
		}
		if got := s.ask(s.dial(), "mg k v\r\n"); got != want || !strings.Contains(s.log(), why) {
			t.Errorf("after %v: got %q, and the server printed:\n%s", signal, got, s.log())
		}
	}
}

// A limit on the size of files stands in for a full disk.
func TestASaveThatFailsSaysSoAndLeavesNothing(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "cache")
	s := startServing(t, exec.Command("sh", append([]string{"-c", `ulimit -f 100 && exec "$@"`, "sh"}, serveCmd(t, "-e", path).Args...)...))
	s.ask(s.dial(), "set k 0 0 500000\r\n"+strings.Repeat("v", 500_000)+"\r\n")
	s.must(s.cmd.Process.Signal(syscall.SIGUSR1))
	if err := s.cmd.Wait(); err == nil || !strings.Contains(s.log(), "the cache could not be saved") {
		t.Errorf("got %v, and the server printed:\n%s", err, s.log())
	}
	s = startServing(t, serveCmd(t, "-e", path))
	s.logged("(starting empty)")
}

// Package peertest finds and runs the outside programs that the server's tests
// compare it with, or use as clients.
package peertest

import (
	"bytes"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"regexp"
	"testing"
	"time"
)

// startTimeout is long because CI machines stall.
const startTimeout = 30 * time.Second

// Missing skips the test for lack of something, or fails it when CI=true.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("%s is not installed, and CI=true forbids skipping", what)
	}
	t.Skipf("%s is not installed", what)
}

// Find returns the path of the first of names that is installed.
func Find(t testing.TB, names ...string) string {
	t.Helper()
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	Missing(t, names[0])
	return ""
}

// NewMemcached returns the memcached 1.6.45 that $SLABLAB_MEMCACHED_NEW names.
// No distribution packages it, so the test is skipped without it even in CI.
func NewMemcached(t testing.TB) string {
	t.Helper()
	path := os.Getenv("SLABLAB_MEMCACHED_NEW")
	if path == "" {
		t.Skip("SLABLAB_MEMCACHED_NEW does not name a memcached 1.6.45")
	}
	return path
}

// UserFlags returns the -u without which memcached refuses to run as root.
func UserFlags(t testing.TB) []string {
	t.Helper()
	if os.Geteuid() != 0 {
		return nil
	}
	current, err := user.Current()
	if err != nil {
		t.Fatal(err)
	}
	return []string{"-u", current.Username}
}

// Start runs a program until the test ends, and logs its output if the test fails.
func Start(t testing.TB, cmd *exec.Cmd) {
	t.Helper()
	var output bytes.Buffer
	cmd.Stdout, cmd.Stderr = &output, &output
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = cmd.Process.Kill() // it may have ended
		_ = cmd.Wait()         // it was killed
		if t.Failed() && output.Len() > 0 {
			t.Logf("%s printed:\n%s", cmd.Path, &output)
		}
	})
}

// Eventually polls until done reports true, and fails the test if it never does.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(startTimeout); !done(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

var portLine = regexp.MustCompile(`TCP INET: (\d+)`)

// Memcached starts the memcached at path on a free loopback port until the test
// ends, and returns its address.
func Memcached(t testing.TB, path string, flags ...string) string {
	t.Helper()
	portFile := filepath.Join(t.TempDir(), "ports")
	flags = append(append([]string{"-l", "127.0.0.1", "-p", "-1"}, UserFlags(t)...), flags...)
	cmd := exec.Command(path, flags...)
	cmd.Env = append(os.Environ(), "MEMCACHED_PORT_FILENAME="+portFile)
	Start(t, cmd)
	var match [][]byte
	Eventually(t, "memcached to listen", func() bool {
		ports, _ := os.ReadFile(portFile) // absent until it listens
		match = portLine.FindSubmatch(ports)
		return match != nil
	})
	return net.JoinHostPort("127.0.0.1", string(match[1]))
}

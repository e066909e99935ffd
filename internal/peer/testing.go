package peer

import (
	"context"
	"os"
	"os/exec"
)

// T is the part of testing.TB that is used here; commands that start servers
// then need not link package testing.
type T interface {
	Helper()
	Cleanup(func())
	Context() context.Context
	Skipf(format string, args ...any)
	Fatalf(format string, args ...any)
}

// Find returns the path of an installed program. Without it the test is
// skipped, or fails when CI=true.
func Find(t T, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	switch {
	case err == nil:
	case os.Getenv("CI") == "true":
		t.Fatalf("%s is not installed, and CI=true forbids skipping", name)
	default:
		t.Skipf("%s is not installed", name)
	}
	return path
}

// NewMemcached returns the memcached 1.6.45 that $SLABLAB_MEMCACHED_NEW names.
// CI does not have it, so the test is skipped without it even there.
func NewMemcached(t T) string {
	t.Helper()
	path := os.Getenv("SLABLAB_MEMCACHED_NEW")
	if path == "" {
		t.Skipf("SLABLAB_MEMCACHED_NEW does not name a memcached 1.6.45")
	}
	return path
}

// Run starts a server as Start does, until the test ends.
func Run(t T, command ...string) *Server {
	t.Helper()
	server, err := Start(t.Context(), command...)
	if err != nil {
		t.Fatalf("%v", err)
	}
	t.Cleanup(server.Stop)
	return server
}

// Memcached runs the installed memcached with flags until the test ends.
func Memcached(t T, flags ...string) *Server {
	t.Helper()
	return Run(t, append([]string{Find(t, "memcached")}, flags...)...)
}

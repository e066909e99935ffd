package server_test

import (
	"strings"
	"testing"
	"time"

	"github.com/slablab/slablab/server/internal/engine"
	"github.com/slablab/slablab/server/internal/testrig"
)

// rig is a server in virtual time. It is audited when its test ends.
type rig struct {
	*testrig.Rig
	t testing.TB
}

func newRig(t testing.TB, flags string) rig {
	t.Helper()
	return newRigWith(t, flags, func(rt *engine.Runtime) {
		rt.Host.Authenticate = func(user, password []byte) bool { return string(user) == "user" && string(password) == "secret" }
	})
}

func newRigWith(t testing.TB, flags string, change func(*engine.Runtime)) rig {
	t.Helper()
	r, err := testrig.New(strings.Fields(flags), change)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := r.Audit(); err != nil {
			t.Error(err)
		}
		r.Close()
	})
	return rig{r, t}
}

func (r rig) advance(d time.Duration) {
	r.t.Helper()
	if err := r.Advance(d); err != nil {
		r.t.Fatal(err)
	}
}

// ask sends a request, and returns all that the server writes without time passing.
func (r rig) ask(p *testrig.Pipe, request string) string {
	r.t.Helper()
	p.Send([]byte(request))
	r.advance(0)
	return string(p.Take())
}

func (r rig) expect(p *testrig.Pipe, request, want string) {
	r.t.Helper()
	if got := r.ask(p, request); got != want {
		r.t.Errorf("%.60q: got %.200q, want %.200q", request, got, want)
	}
}

func (r rig) stat(name string) string {
	for _, line := range r.StatLines("") {
		if line.Name == name {
			return line.Value
		}
	}
	r.t.Fatalf("no stat is called %s", name)
	return ""
}

func (r rig) expectStat(name, want string) {
	r.t.Helper()
	if got := r.stat(name); got != want {
		r.t.Errorf("%s = %s, want %s", name, got, want)
	}
}

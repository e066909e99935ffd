package tap

import (
	"fmt"
	"strings"
	"testing"

	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/traces"
)

func TestExpiriesInThePast(t *testing.T) {
	for _, c := range []struct {
		op     server.Op
		status server.Status
		want   string
	}{
		{server.Set, server.Stored, "delete unknown 0"},
		{server.Touch, server.Found, "delete unknown 0"},
		{server.GetAndTouch, server.Found, "get hit 0, delete unknown 0"},
		{server.Add, server.NotStored, "add miss 1"},
		{server.Append, server.Stored, "append hit 0"},
		{server.Get, server.FoundExpired, "get miss 0"},
	} {
		var rows []string
		tap := New(func(_ int, r *traces.Request) { rows = append(rows, fmt.Sprint(r.Op, r.Outcome, r.TTLSeconds)) }, 1)
		tap.Observe(&server.Event{Op: c.op, Status: c.status, TTLSeconds: -1})
		if got := strings.Join(rows, ", "); got != c.want {
			t.Errorf("%v %v: got %q, want %q", c.op, c.status, got, c.want)
		}
	}
}

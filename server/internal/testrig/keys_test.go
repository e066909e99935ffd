package testrig

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/slablab/slablab/server/internal/engine"
	"github.com/slablab/slablab/server/policy"
)

// keyLog is a policy.KeyWatcher that notes what it hears.
type keyLog []string

func (*keyLog) Decide(*policy.Snapshot) (policy.Move, bool) { return policy.Move{}, false }
func (*keyLog) Evicted(uint32, int, uint32, uint32)         {}
func (l *keyLog) Missed(hash, _ uint32)                     { *l = append(*l, fmt.Sprint("missed ", hash)) }
func (l *keyLog) Changed(hash uint32)                       { *l = append(*l, fmt.Sprint("changed ", hash)) }

func TestAPolicyHearsOfAbsentKeys(t *testing.T) {
	for command, want := range map[string]string{
		"get k": "missed", "mg k v": "missed", "gat 9 k": "missed", "mg k T9 v": "missed",
		"delete k": "changed", "md k": "changed", "md k I": "changed", "set k 0 0 1\r\nx": "changed", "ms k 1\r\nx": "changed",
	} {
		var heard keyLog
		rig, err := New(nil, func(rt *engine.Runtime) { rt.Policy = &heard })
		if err != nil {
			t.Fatal(err)
		}
		rig.Dial().Send([]byte(command + "\r\n"))
		if err := rig.Advance(time.Millisecond); err != nil {
			t.Fatal(err)
		}
		rig.Close()
		if !slices.Equal(heard, keyLog{fmt.Sprint(want, " ", uint32(xxh3.HashString("k")))}) {
			t.Errorf("%q: the policy heard %q, want %s", command, heard, want)
		}
	}
}

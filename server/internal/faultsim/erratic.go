package faultsim

import (
	"math/rand/v2"

	"github.com/slablab/slablab/server/policy"
)

// erratic is an eviction policy that answers at random, and often with no queue or
// action at all. A researcher's mistake may cost hits, and nothing else.
type erratic struct{ random *rand.Rand }

func (e erratic) queue() policy.Queue { return policy.Queue(e.random.IntN(5)) }

func (e erratic) Admit(policy.Item) policy.Queue    { return e.queue() }
func (e erratic) Next(policy.Lengths) policy.Queue  { return e.queue() }
func (e erratic) Hit(it policy.Item) policy.Verdict { return e.Judge(it) }
func (erratic) BudgetBytes(items int64) int64       { return 100*items - 1000 }

func (e erratic) Judge(policy.Item) policy.Verdict {
	return policy.Verdict{Action: policy.Action(e.random.IntN(4)), To: e.queue(), Hits: uint8(e.random.Uint32())}
}

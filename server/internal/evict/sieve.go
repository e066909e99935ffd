// Package evict holds the built-in eviction policies, other than memcached's LRU.
package evict

import "github.com/slablab/slablab/server/policy"

// Sieve is SIEVE (Zhang et al., NSDI 2024). Items stay in their order of arrival.
// A hand goes round from old to new, and evicts those not hit since it last passed.
type Sieve struct{}

// Admit implements policy.Evictor.
func (Sieve) Admit(policy.Item) policy.Queue { return policy.Cold }

// Next implements policy.Evictor.
func (Sieve) Next(policy.Lengths) policy.Queue { return policy.Cold }

// Judge implements policy.Evictor.
func (Sieve) Judge(it policy.Item) policy.Verdict {
	if it.Hits > 0 {
		return policy.Verdict{Action: policy.Stay}
	}
	return policy.Verdict{Action: policy.Evict}
}

package schedule

import (
	"math/bits"
	"math/rand/v2"
)

// Random draws numbers that depend on its seed alone, on every machine and with
// every release of Go: PCG's output is specified, and the rest is done here.
type Random struct{ source rand.PCG }

// NewRandom returns one of a seed's independent streams.
func NewRandom(seed, stream uint64) Random { return Random{*rand.NewPCG(seed, stream)} }

// Uint64 returns 64 random bits.
func (r *Random) Uint64() uint64 { return r.source.Uint64() }

// Below returns a number from 0 to limit-1, or 0 if limit is 0.
func (r *Random) Below(limit int64) int64 {
	high, _ := bits.Mul64(r.source.Uint64(), uint64(limit))
	return int64(high)
}

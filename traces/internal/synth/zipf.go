package synth

const (
	// Ranks within 1/bandDivisor of each other share one probability.
	bandDivisor = 256
	guideBits   = 13
	shareBits   = 53
)

// Zipf draws ranks from 0 with probability proportional to (rank+1)^-skew.
//
// The first 512 ranks are exact. Later ones form bands that are uniform
// inside, so a few thousand bands serve billions of keys and stay in the CPU's
// cache; a rank's probability is off by at most skew x 0.2%.
type Zipf struct {
	bands []band
	guide [1 << guideBits]uint16 // the first band that each slice of [0, 1) touches
}

type band struct {
	below        uint64 // cumulative probability, scaled by 2^shareBits
	first, width uint32
}

// NewZipf needs 1 <= keys < 2^32.
func NewZipf(keys uint64, skew float64) *Zipf {
	z := &Zipf{}
	var cumulative []float64
	total := 0.0
	for first := uint64(0); first < keys; {
		width := min(max(first/bandDivisor, 1), keys-first)
		middle := float64(float64(2*first+width+1) / 2)
		total += float64(float64(width) * pow(middle, -skew))
		cumulative = append(cumulative, total)
		z.bands = append(z.bands, band{first: uint32(first), width: uint32(width)})
		first += width
	}
	for i, sum := range cumulative {
		z.bands[i].below = uint64(float64(sum / total * (1 << shareBits)))
	}
	at := 0
	for i := range z.guide {
		for z.bands[at].below <= uint64(i)<<(shareBits-guideBits) {
			at++
		}
		z.guide[i] = uint16(at)
	}
	return z
}

// Draw returns a rank.
func (z *Zipf) Draw(r *Random) uint64 {
	share := r.Uint64() >> (64 - shareBits)
	at := z.guide[share>>(shareBits-guideBits)]
	for z.bands[at].below <= share {
		at++
	}
	return uint64(z.bands[at].first) + r.Below(uint64(z.bands[at].width))
}

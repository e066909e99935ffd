package fixed

import (
	"math/bits"
	"slices"

	"github.com/slablab/slablab/traces/internal/intake"
	"github.com/slablab/slablab/traces/internal/row"
)

// keyOf stores the key of an id. It writes eight digits at a time, which is
// faster than strconv for the hashes that most traces have for ids.
func keyOf(block *intake.Block, id uint64) []byte {
	const room, zeros = 32, 0x3030303030303030
	start := len(block.Keys)
	keys := slices.Grow(block.Keys, room)
	key := (*[room]byte)(keys[start : start+room])
	var length int
	if id>>syntheticBits == syntheticMark {
		length = copy(key[:], row.SyntheticPrefix)
		for shift := syntheticBits - 4; shift >= 0; shift -= 4 {
			key[length] = "0123456789abcdef"[id>>shift&15]
			length++
		}
	} else {
		first, groups := id, 0
		if id >= 1e16 {
			first, groups = id/1e16, 2
		} else if id >= 1e8 {
			first, groups = id/1e8, 1
		}
		digits := eightDigits(first)
		leadingZeros := bits.TrailingZeros64(digits|1<<56) / 8
		le.PutUint64(key[:], digits>>(8*leadingZeros)|zeros)
		if length = 8 - leadingZeros; groups == 2 {
			le.PutUint64(key[length:], eightDigits(id/1e8%1e8)|zeros)
			length += 8
		}
		if groups > 0 {
			le.PutUint64(key[length:], eightDigits(id%1e8)|zeros)
			length += 8
		}
	}
	block.Keys = keys[:start+length]
	return key[:length:length]
}

// eightDigits puts each digit of n in a byte, the first in the lowest. It
// halves the number three times, dividing all the parts in one multiplication.
func eightDigits(n uint64) uint64 {
	fours := n/1e4 | n%1e4<<32
	high := fours * 10486 >> 20 & 0x7f_0000007f
	twos := high | (fours-high*100)<<16
	high = twos * 103 >> 10 & 0x000f_000f_000f_000f
	return high | (twos-high*10)<<8
}

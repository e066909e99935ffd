package fixed

import (
	"math"
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/slablab/slablab/traces/internal/intake"
)

func TestKeysAreIDsInDecimal(t *testing.T) {
	ids, random := []uint64{math.MaxUint64}, rand.New(rand.NewPCG(1, 1))
	for n := range uint64(10_000) {
		ids = append(ids, n, n*10_001, random.Uint64()>>(n%64))
	}
	for power := uint64(10); power < 1e19; power *= 10 {
		ids = append(ids, power-1, power)
	}
	var block intake.Block
	var keys [][]byte
	for _, id := range ids {
		keys = append(keys, keyOf(&block, id))
	}
	for i, id := range ids {
		if string(keys[i]) != strconv.FormatUint(id, 10) {
			t.Fatalf("%d became %s", id, keys[i])
		}
	}
}

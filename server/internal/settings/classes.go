package settings

const (
	// MaxClasses is the most slab classes that a server can have.
	MaxClasses = 63

	itemHeaderBytes = 48
	chunkAlignBytes = 8
)

// ChunkSizes returns the chunk size of every slab class; index 0 is class 1.
// The last class is always ChunkMaxBytes.
func (s Settings) ChunkSizes() []int {
	sizes, _ := s.chunkSizes()
	return sizes
}

// chunkSizes also reports whether the limit on classes cut the series short.
func (s Settings) chunkSizes() (sizes []int, capped bool) {
	for _, size := range s.SlabSizes {
		sizes = append(sizes, alignChunk(size))
	}
	if len(sizes) == 0 {
		limit := float64(s.ChunkMaxBytes) / s.Factor
		for size := itemHeaderBytes + s.MinSpaceBytes; float64(size) < limit; {
			if capped = len(sizes) == MaxClasses-1; capped {
				break
			}
			chunk := alignChunk(size)
			sizes = append(sizes, chunk)
			size = int(float64(chunk) * s.Factor)
		}
	}
	return append(sizes, s.ChunkMaxBytes), capped
}

func alignChunk(bytes int) int {
	return (bytes + chunkAlignBytes - 1) &^ (chunkAlignBytes - 1)
}

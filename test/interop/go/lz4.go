package main

import (
	"bytes"
	"io"

	"github.com/pierrec/lz4/v4"
	"trpc.group/trpc-go/trpc-go/codec"
)

// tRPC-Go v1.0.3 has no LZ4 yet, so the ids 6 and 7 are served by an independent Go implementation.
func init() {
	codec.RegisterCompressor(6, lz4Frame{})
	codec.RegisterCompressor(7, lz4Block{})
}

type lz4Frame struct{}

func (lz4Frame) Compress(plain []byte) ([]byte, error) {
	var packed bytes.Buffer
	writer := lz4.NewWriter(&packed)
	must(writer.Write(plain))
	err := writer.Close()
	return packed.Bytes(), err
}

func (lz4Frame) Decompress(packed []byte) ([]byte, error) {
	return io.ReadAll(lz4.NewReader(bytes.NewReader(packed)))
}

type lz4Block struct{}

func (lz4Block) Compress(plain []byte) ([]byte, error) {
	packed := make([]byte, lz4.CompressBlockBound(len(plain)))
	size, err := lz4.CompressBlock(plain, packed, nil)
	return packed[:size], err
}

func (lz4Block) Decompress(packed []byte) ([]byte, error) {
	plain := make([]byte, 10*len(packed))
	size, err := lz4.UncompressBlock(packed, plain)
	return plain[:size], err
}

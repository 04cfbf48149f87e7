name: napari-edgewise
display_name: Edgewise
categories: [Image Processing]
contributions:
  commands:
    - id: napari-edgewise.denoise
      title: Auto denoise
      python_name: napari_edgewise.plugin.filter_panel.menu:denoise
    - id: napari-edgewise.learned_denoise
      title: Learned denoise
      python_name: napari_edgewise.plugin.filter_panel.menu:learned_denoise
    - id: napari-edgewise.collaborative_wiener
      title: Collaborative Wiener
      python_name: napari_edgewise.plugin.filter_panel.menu:collaborative_wiener
    - id: napari-edgewise.adaptive_lee
      title: Adaptive Lee
      python_name: napari_edgewise.plugin.filter_panel.menu:adaptive_lee
    - id: napari-edgewise.max_entropy
      title: Maximum entropy
      python_name: napari_edgewise.plugin.filter_panel.menu:max_entropy
    - id: napari-edgewise.rank_order
      title: Adaptive rank order
      python_name: napari_edgewise.plugin.filter_panel.menu:rank_order
    - id: napari-edgewise.deconvolve
      title: Deconvolve
      python_name: napari_edgewise.plugin.filter_panel.menu:deconvolve
    - id: napari-edgewise.kuan
      title: Kuan
      python_name: napari_edgewise.plugin.filter_panel.menu:kuan
    - id: napari-edgewise.kuan_restore
      title: Kuan restoration
      python_name: napari_edgewise.plugin.filter_panel.menu:kuan_restore
    - id: napari-edgewise.lee
      title: Lee
      python_name: napari_edgewise.plugin.filter_panel.menu:lee
    - id: napari-edgewise.iterated_lee
      title: Iterated Lee
      python_name: napari_edgewise.plugin.filter_panel.menu:iterated_lee
    - id: napari-edgewise.perona_malik
      title: Perona-Malik
      python_name: napari_edgewise.plugin.filter_panel.menu:perona_malik
    - id: napari-edgewise.saint_marc
      title: Saint-Marc
      python_name: napari_edgewise.plugin.filter_panel.menu:saint_marc
    - id: napari-edgewise.total_variation
      title: Total variation
      python_name: napari_edgewise.plugin.filter_panel.menu:total_variation
    - id: napari-edgewise.mppca
      title: MP-PCA
      python_name: napari_edgewise.plugin.filter_panel.menu:mppca
    - id: napari-edgewise.deriche_edges
      title: Deriche edges
      python_name: napari_edgewise.plugin.filter_panel.menu:deriche_edges
    - id: napari-edgewise.anisotropy_map
      title: Anisotropy map
      python_name: napari_edgewise.plugin.fibres.widget:FibreWidget
    - id: napari-edgewise.fibres
      title: Fibre orientation
      python_name: napari_edgewise.plugin.fibres.widget:FibreWidget
    - id: napari-edgewise.noise_report
      title: Noise report
      python_name: napari_edgewise.plugin.noise_report.widget:NoiseReport
    - id: napari-edgewise.compare
      title: Compare
      python_name: napari_edgewise.plugin.compare.widget:Compare
    - id: napari-edgewise.batch
      title: Batch
      python_name: napari_edgewise.plugin.batch_panel.widget:BatchWidget
    - id: napari-edgewise.sample_cells
      title: Photon-limited cells
      python_name: napari_edgewise.plugin.opening.samples:cells
    - id: napari-edgewise.sample_phantom
      title: Speckled and blurred phantom
      python_name: napari_edgewise.plugin.opening.samples:phantom
    - id: napari-edgewise.sample_filaments
      title: Thin filaments with impulses
      python_name: napari_edgewise.plugin.opening.samples:filaments
    - id: napari-edgewise.sample_ramps
      title: Ramps with a step
      python_name: napari_edgewise.plugin.opening.samples:ramps
    - id: napari-edgewise.sample_volume
      title: Anisotropic volume
      python_name: napari_edgewise.plugin.opening.samples:volume
    - id: napari-edgewise.sample_movie
      title: Time-lapse with flashes
      python_name: napari_edgewise.plugin.opening.samples:movie
    - id: napari-edgewise.sample_spots
      title: Confocal stack of dim spots
      python_name: napari_edgewise.plugin.opening.samples:spots
    - id: napari-edgewise.sample_widefield
      title: Widefield stack with haze
      python_name: napari_edgewise.plugin.opening.samples:widefield
    - id: napari-edgewise.get_reader
      title: Open with axes and calibration
      python_name: napari_edgewise.plugin.opening.reader:get_reader
    - id: napari-edgewise.write_ome_tiff
      title: Save as OME-TIFF
      python_name: napari_edgewise.plugin.saving.writer:write_ome_tiff
    - id: napari-edgewise.write_imagej
      title: Save as ImageJ TIFF
      python_name: napari_edgewise.plugin.saving.writer:write_imagej
    - id: napari-edgewise.write_zarr
      title: Save as OME-Zarr
      python_name: napari_edgewise.plugin.saving.writer:write_zarr
    - id: napari-edgewise.write_nifti
      title: Save as NIfTI
      python_name: napari_edgewise.plugin.saving.writer:write_nifti
    - id: napari-edgewise.write_nrrd
      title: Save as NRRD
      python_name: napari_edgewise.plugin.saving.writer:write_nrrd
    - id: napari-edgewise.write_metaimage
      title: Save as MetaImage
      python_name: napari_edgewise.plugin.saving.writer:write_metaimage
    - id: napari-edgewise.write_mrc
      title: Save as MRC
      python_name: napari_edgewise.plugin.saving.writer:write_mrc
    - id: napari-edgewise.write_png
      title: Save as PNG
      python_name: napari_edgewise.plugin.saving.writer:write_png
    - id: napari-edgewise.write_dicom
      title: Save as DICOM
      python_name: napari_edgewise.plugin.saving.writer:write_dicom
  readers:
    - command: napari-edgewise.get_reader
      accepts_directories: true
      filename_patterns:
        ["*.tif", "*.tiff", "*.zarr", "*.nii", "*.nii.gz", "*.dcm", "*.dicom", "*.ima", "*.png",
         "*.jpg", "*.jpeg", "*.czi", "*.nd2", "*.lif", "*.lsm", "*.stk", "*.svs", "*.ndpi",
         "*.qptiff", "*.btf", "*.tf2", "*.tf8", "*.hdr", "*.img", "*.mgz", "*.mgh", "*.nrrd",
         "*.nhdr", "*.mha", "*.mhd", "*.mrc", "*.mrcs", "*.rec",
         # DICOM files often have no suffix, and bioio plugins bring their own. These patterns match
         # every name but those of napari's own tables, scripts, arrays and meshes: .csv, .py,
         # .npy, .npz and .obj.
         "*[!vyzj]", "*[!s]v", "*[!p]y", "*[!p]z", "*[!b]j"]
  writers:
    - command: napari-edgewise.write_ome_tiff
      display_name: OME-TIFF
      layer_types: ["image*", "labels*"]
      filename_extensions: [".ome.tif", ".ome.tiff"]
    - command: napari-edgewise.write_imagej
      display_name: ImageJ TIFF
      layer_types: ["image*", "labels*"]
      filename_extensions: [".tif", ".tiff"]
    - command: napari-edgewise.write_zarr
      display_name: OME-Zarr
      layer_types: ["image*", "labels*"]
      filename_extensions: [".ome.zarr", ".zarr"]
    - command: napari-edgewise.write_nifti
      display_name: NIfTI
      layer_types: ["image*", "labels*"]
      filename_extensions: [".nii.gz", ".nii"]
    - command: napari-edgewise.write_nrrd
      display_name: NRRD
      layer_types: ["image*", "labels*"]
      filename_extensions: [".nrrd"]
    - command: napari-edgewise.write_metaimage
      display_name: MetaImage
      layer_types: ["image*", "labels*"]
      filename_extensions: [".mha"]
    - command: napari-edgewise.write_mrc
      display_name: MRC
      layer_types: ["image*", "labels*"]
      filename_extensions: [".mrc"]
    - command: napari-edgewise.write_png
      display_name: PNG
      layer_types: ["image*", "labels*"]
      filename_extensions: [".png"]
    - command: napari-edgewise.write_dicom
      display_name: DICOM
      layer_types: ["image*", "labels*"]
      filename_extensions: [".dcm"]
  widgets:
    - command: napari-edgewise.denoise
      display_name: Auto denoise
    - command: napari-edgewise.learned_denoise
      display_name: Learned denoise
    - command: napari-edgewise.collaborative_wiener
      display_name: Collaborative Wiener
    - command: napari-edgewise.adaptive_lee
      display_name: Adaptive Lee
    - command: napari-edgewise.mppca
      display_name: MP-PCA
    - command: napari-edgewise.max_entropy
      display_name: Maximum entropy
    - command: napari-edgewise.rank_order
      display_name: Adaptive rank order
    - command: napari-edgewise.deconvolve
      display_name: Deconvolve
    - command: napari-edgewise.kuan
      display_name: Kuan
    - command: napari-edgewise.kuan_restore
      display_name: Kuan restoration
    - command: napari-edgewise.lee
      display_name: Lee
    - command: napari-edgewise.iterated_lee
      display_name: Iterated Lee
    - command: napari-edgewise.perona_malik
      display_name: Perona-Malik
    - command: napari-edgewise.saint_marc
      display_name: Saint-Marc
    - command: napari-edgewise.total_variation
      display_name: Total variation
    - command: napari-edgewise.deriche_edges
      display_name: Deriche edges
    - command: napari-edgewise.anisotropy_map
      display_name: Anisotropy map
    - command: napari-edgewise.fibres
      display_name: Fibre orientation
    - command: napari-edgewise.noise_report
      display_name: Noise report
    - command: napari-edgewise.compare
      display_name: Compare
    - command: napari-edgewise.batch
      display_name: Batch
  sample_data:
    - command: napari-edgewise.sample_cells
      key: cells
      display_name: Photon-limited cells
    - command: napari-edgewise.sample_phantom
      key: phantom
      display_name: Speckled and blurred phantom
    - command: napari-edgewise.sample_filaments
      key: filaments
      display_name: Thin filaments with impulses
    - command: napari-edgewise.sample_ramps
      key: ramps
      display_name: Ramps with a step
    - command: napari-edgewise.sample_volume
      key: volume
      display_name: Anisotropic volume
    - command: napari-edgewise.sample_movie
      key: movie
      display_name: Time-lapse with flashes
    - command: napari-edgewise.sample_spots
      key: spots
      display_name: Confocal stack of dim spots
    - command: napari-edgewise.sample_widefield
      key: widefield
      display_name: Widefield stack with haze
  submenus:
    - id: napari-edgewise/detail
      label: Keep the most detail (Edgewise)
    - id: napari-edgewise/series
      label: Diffusion MRI, spectra and other series (Edgewise)
    - id: napari-edgewise/flatten
      label: Flatten for segmenting (Edgewise)
    - id: napari-edgewise/impulses
      label: Remove impulses (Edgewise)
    - id: napari-edgewise/speckle
      label: Remove speckle or blur (Edgewise)
    - id: napari-edgewise/classic
      label: Quick and classic (Edgewise)
    - id: napari-edgewise/edges
      label: Find edges (Edgewise)
  menus:
    napari/layers/filter:
      - command: napari-edgewise.denoise
        group: edgewise@1
      - submenu: napari-edgewise/detail
        group: edgewise@2
      - submenu: napari-edgewise/series
        group: edgewise@3
      - submenu: napari-edgewise/flatten
        group: edgewise@4
      - submenu: napari-edgewise/impulses
        group: edgewise@5
      - submenu: napari-edgewise/speckle
        group: edgewise@6
      - submenu: napari-edgewise/classic
        group: edgewise@7
      - submenu: napari-edgewise/edges
        group: edgewise@8
    napari-edgewise/detail:
      - command: napari-edgewise.learned_denoise
      - command: napari-edgewise.collaborative_wiener
      - command: napari-edgewise.adaptive_lee
    napari-edgewise/series:
      - command: napari-edgewise.mppca
    napari-edgewise/flatten:
      - command: napari-edgewise.total_variation
      - command: napari-edgewise.perona_malik
      - command: napari-edgewise.saint_marc
      - command: napari-edgewise.max_entropy
    napari-edgewise/impulses:
      - command: napari-edgewise.rank_order
    napari-edgewise/speckle:
      - command: napari-edgewise.deconvolve
      - command: napari-edgewise.kuan
      - command: napari-edgewise.kuan_restore
    napari-edgewise/classic:
      - command: napari-edgewise.lee
      - command: napari-edgewise.iterated_lee
    napari-edgewise/edges:
      - command: napari-edgewise.deriche_edges
      - command: napari-edgewise.anisotropy_map
    napari/layers/measure:
      - command: napari-edgewise.fibres
      - command: napari-edgewise.noise_report
      - command: napari-edgewise.compare
